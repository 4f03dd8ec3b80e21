"""The ways in which a fit treats the margins of a record, behind one interface.

| `margins=`                    | Treatment    | The likelihood sees                       |
|-------------------------------|--------------|-------------------------------------------|
| "ranks"                       | `Ranks`      | each site's ranks, as probabilities       |
| "uniform"                     | `Uniform`    | the values, which are probabilities       |
| "model"                       | `ModelScale` | the values, on the model's own scale      |
| a fit of margins to other data| `Known`      | probabilities under those margins         |
| a margin, or a fit to these   | `TwoStage`   | probabilities under margins fitted first  |
| the same, with `joint=True`   | `Joint`      | probabilities that move with the margins  |
"""

from gsmix_jax.inference.treatments.base import AbstractTreatment
from gsmix_jax.inference.treatments.choosing import (
    PREFIX,
    MarginsLike,
    choose_treatment,
    prefixed,
    split_off_margins,
    unpack_treatment,
    with_first_stage,
)

__all__ = [
    "PREFIX",
    "AbstractTreatment",
    "MarginsLike",
    "choose_treatment",
    "prefixed",
    "split_off_margins",
    "unpack_treatment",
    "with_first_stage",
]
