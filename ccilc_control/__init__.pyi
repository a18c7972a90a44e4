from . import examples as examples
from .geometry.contour import ContourError as ContourError
from .geometry.contour import contour_error as contour_error
from .geometry.path import Path as Path
from .geometry.reference import Reference as Reference
from .io.logs import Log as Log
from .io.logs import read_log as read_log
from .io.logs import read_reference as read_reference
from .io.models import read_model as read_model
from .io.paths import read_path as read_path
from .laws.contour import ContourILC as ContourILC
from .laws.cross_coupled import CrossCoupledILC as CrossCoupledILC
from .laws.limits import LimitError as LimitError
from .laws.limits import Limits as Limits
from .laws.norm_optimal import NormOptimalILC as NormOptimalILC
from .laws.weights import corner_weight as corner_weight
from .learning.comparison import Comparison as Comparison
from .learning.comparison import compare as compare
from .learning.response import LearningResponse as LearningResponse
from .learning.response import Trial as Trial
from .learning.run import learn as learn
from .systems.lifting import lift as lift
from .systems.loop import FeedbackLoop as FeedbackLoop
from .systems.machine import Machine as Machine
from .systems.time_varying import TimeVaryingSystem as TimeVaryingSystem

__version__: str
