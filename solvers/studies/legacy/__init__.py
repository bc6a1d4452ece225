"""All that serves checkpoints of formats 1 to 3, and a study's totals of format 1. Nothing else knows of them.

Those formats hold sums alone. To find the mesh and the steps that the sums belong to, the pilot that chose them must
run again, so `pilot`, `discretisation`, `budget`, `tolerance` and `multilevel` are frozen copies of the error control
of that time. Do not improve them: any change can lose a user's work. `resuming` is the only way in.
"""
