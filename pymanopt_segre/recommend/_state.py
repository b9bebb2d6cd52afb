"""Everything that a fitted recommender knows, and its saved form."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import FilePath, parsing
from ..tensors._api import read_archive, write_archive
from ._catalogue import Catalogue
from ._ids import Id, Ids
from ._models import BiasedModel, Model, OneHotModel

KIND = "recommender"
MODELS: dict[str, Any] = {"biased": BiasedModel, "one-hot": OneHotModel}


@dataclass
class State:
    """`ids` has the users, the items, and then each context in the order of `contexts`."""

    model: Model
    ids: list[Ids]
    contexts: list[str]
    catalogue: Catalogue
    scale: tuple[float, float]
    titles: dict[Id, str]
    settings: dict[str, Any]


def save_state(path: FilePath, state: State, options: dict[str, Any]) -> None:
    header = {
        "options": options,
        "settings": state.settings,
        "scale": state.scale,
        "contexts": state.contexts,
        # JSON keeps integers of any size apart from text.
        "ids": [ids.given for ids in state.ids],
        "titles": list(state.titles.items()),
    }
    arrays = {f"factor_{mode}": factor for mode, factor in enumerate(state.model.factors)}
    arrays |= {f"extra_{name}": array for name, array in state.model.extras.items()}
    arrays |= {"rated_starts": state.catalogue.starts, "rated_items": state.catalogue.items}
    write_archive(path, KIND, header, arrays)


def load_state(path: FilePath) -> tuple[State, dict[str, Any]]:
    header, arrays = read_archive(path, KIND)
    with parsing(path, "a saved recommender"):
        names = ["users", "items", *header["contexts"]]
        ids = [Ids(*pair) for pair in zip(header["ids"], names, strict=True)]
        factors = [arrays[f"factor_{mode}"] for mode in range(len(ids))]
        extras = {name[6:]: array for name, array in arrays.items() if name.startswith("extra_")}
        starts, items = arrays["rated_starts"], arrays["rated_items"]
        if (
            [x.shape for x in factors] != [(len(known) + 1, factors[0].shape[1]) for known in ids]
            or starts.shape != (len(ids[0]) + 1,)
            or not 0 <= items.min() <= items.max() < len(ids[1])
            or not all(np.isfinite(array).all() for array in arrays.values())
        ):
            raise ValueError("its arrays do not fit together")
        model = MODELS[header["options"]["model"]](factors, extras)
        model.predict(np.zeros((1, len(ids)), dtype=np.intp))  # Shows any missing array now.
        low, high = header["scale"]
        catalogue = Catalogue(starts, items, len(ids[1]))
        titles, settings = dict(header["titles"]), dict(header["settings"])
        state = State(model, ids, header["contexts"], catalogue, (low, high), titles, settings)
        return state, dict(header["options"])
