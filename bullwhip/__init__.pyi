from . import models as models, paper as paper, plot as plot, testing as testing
from ._analysis.amplitude import (
    AmplitudeEquations as AmplitudeEquations,
    amplitude_equations as amplitude_equations,
)
from ._analysis.compare import Comparison as Comparison, compare as compare
from ._analysis.conditions import (
    StabilityConditions as StabilityConditions,
    stability_conditions as stability_conditions,
)
from ._analysis.design import (
    Design as Design,
    longest_adaptation_time as longest_adaptation_time,
    shortest_horizon as shortest_horizon,
)
from ._analysis.dispersion import Dispersion as Dispersion, dispersion as dispersion
from ._analysis.long_wave import LongWave as LongWave, long_wave as long_wave
from ._analysis.maps import neutral_line as neutral_line, stability_map as stability_map
from ._analysis.ranges import StableRange as StableRange, stable_range as stable_range
from ._analysis.response import Response as Response, response as response
from ._analysis.saturation import Saturation as Saturation, saturation as saturation
from ._analysis.stability import Stability as Stability, stability as stability
from ._analysis.transfer import (
    TransferFunction as TransferFunction,
    transfer_function as transfer_function,
)
from ._analysis.weights import best_weights as best_weights
from ._demand.record import Demand as Demand, read_demand as read_demand
from ._model.chain import supply_chain as supply_chain
from ._model.errors import (
    BullwhipError as BullwhipError,
    BullwhipWarning as BullwhipWarning,
    DivergedError as DivergedError,
    Interrupted as Interrupted,
)
from ._model.model import Model as Model
from ._model.model_file import read_model as read_model
from ._model.network import Network as Network
from ._model.signals import Noise as Noise, Series as Series, Sine as Sine, Step as Step
from ._model.strategy import Strategy as Strategy
from ._model.symbols import k as k, z as z
from ._model.topology import Line as Line, Ring as Ring
from ._replay import (
    DemandComparison as DemandComparison,
    DemandReplay as DemandReplay,
    compare_on_demand as compare_on_demand,
    replay_demand as replay_demand,
)
from ._report import report as report
from ._simulation.bifurcation import bifurcation as bifurcation
from ._simulation.codegen import kernel_source as kernel_source
from ._simulation.lyapunov import Lyapunov as Lyapunov, lyapunov as lyapunov
from ._simulation.run import Run as Run
from ._simulation.simulate import simulate as simulate
from ._simulation.storage import load as load
from ._simulation.sweep import sweep as sweep
from ._verify import Verification as Verification, verify as verify

__version__: str
