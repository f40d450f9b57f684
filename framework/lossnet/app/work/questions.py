"""A question for lossnet, which the page can answer and the command line can repeat."""

import os
import re
import shlex
import subprocess
from collections.abc import Mapping
from typing import Any

import attrs

import lossnet
from lossnet.core.fields import Count
from lossnet.core.schema import structure
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.tasks.evaluate.run import DEFAULT_SEED
from lossnet.tasks.one_scenario import of_scenario

TRIED, FOUND = "as tried", "best found"  # the scenarios in which a file holds those
_SEARCHES = ("optimise", "frontier")
_SETTINGS = ("evaluator", "optimiser", "surrogate", "customers", "seed")
_FLAGS = {"customer_class": "class", "customer_id": "id"}
_LONGEST_STEM = 40


@attrs.frozen
class Question:
    """`lossnet TASK FILE --KEY VALUE ...`. The `suffix` sets its files apart from others'."""

    task: str
    network: Network
    suffix: str
    options: Mapping[str, Any]
    log: str | None = None  # the file that `fit` reads

    @classmethod
    def of(
        cls, task: str, network: Network, suffix: str, settings: Mapping[str, str], **options: Any
    ) -> "Question":
        unused = () if task in _SEARCHES else ("optimiser", "surrogate")
        options |= {key: value for key, value in settings.items() if key not in unused}
        options.setdefault("seed", str(DEFAULT_SEED))
        return cls(task, network, suffix, {key: value for key, value in options.items() if value})

    def follows(self, settings: Mapping[str, str]) -> bool:
        """Whether it would be the same question under these settings."""
        own = {key: value for key, value in self.options.items() if key not in _SETTINGS}
        return self.options == self.of(self.task, self.network, "", settings, **own).options

    @property
    def stem(self) -> str:
        name = re.sub(r"\W+", "-", self.network.name)[:_LONGEST_STEM].strip("-") or "network"
        return f"{name}-{self.suffix}"

    def command(self) -> str:
        file = f"{self.stem}.toml"
        log = self.log and (f"./{self.log}" if self.log.startswith("-") else self.log)
        words = ["lossnet", self.task, *([log, "-o", file] if log else [file])]
        for key, value in self.options.items():
            flag = f"--{_FLAGS.get(key, key).replace('_', '-')}"
            if isinstance(value, Mapping):
                value = ",".join(f"{name}={number}" for name, number in value.items())
            for each in value if isinstance(value, list) else [value]:
                words += [flag] if each is True else [flag, str(each)]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

    def answer(self, **more: Any) -> Any:
        network, arguments = self.network, dict(self.options)
        if scenario := arguments.pop("scenario", None):
            network = of_scenario(network, scenario)
        if text := arguments.pop("customers", None):
            count = structure(text.replace(",", ""), Count, place="customers")
            if self.task in _SEARCHES:
                evaluator = registry.choose("evaluators", arguments.get("evaluator"), network)
                arguments["evaluator"] = evaluator.with_options({"customers": count})
            else:
                arguments["customers"] = count
        result = getattr(lossnet, self.task)(network, **arguments | more)
        return result._without_today() if scenario and self.task in _SEARCHES else result
