"""Error control: one estimator (`estimate`) and one loop (`refine`), which serve several `goals`."""
