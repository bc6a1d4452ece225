"""The weighted Sobolev space H_beta in finite elements: functions, norms and operators."""

from hbeta.errors import InputError
from hbeta.inequalities import constants
from hbeta.mesh import graded
from hbeta.space import Function, Space

__version__ = "0.1.0"
__all__ = ["Function", "InputError", "Space", "constants", "graded"]
