"""`mrip methods` and `mrip models`."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any

from mrip.cli.parsing import Args, Parser
from mrip.results.text import table


def register(top: Parser) -> None:
    top.command("methods", methods, "list the methods and the warm-up rules", "mrip methods")
    top.command("models", models, "list the built-in models", "mrip models")


def _entry(name: str, maker: Callable[..., Any], *details: str) -> str:
    about = (inspect.getdoc(maker) or "").splitlines()[0].replace("`", "")
    lines = [line for text in (about, *details) for line in textwrap.wrap(text, 80)]
    return table([[f"  {name:12}" if not i else "", line] for i, line in enumerate(lines)], left=2)


def _defaults(label: str, maker: Callable[..., Any]) -> str:
    settings = [f"{p.name}={p.default}" for p in inspect.signature(maker).parameters.values()]
    return f"{label}: {', '.join(settings)}." if settings else ""


def methods(args: Args) -> int:
    from mrip.stats.catalogue import METHODS, WARMUPS

    lines = ["Methods, as in --method batch-means,batches=20"]
    for name, maker in METHODS.items():
        method = maker()
        facts = f"Estimates: {', '.join(method.statistics)}. Warm-up: {method.warmup}."
        caveat = f"It {method.caveat}." if method.caveat else ""
        lines.append(_entry(name, maker, f"{facts} {_defaults('Options', maker)}", caveat))
    lines += [
        "",
        "Warm-up rules, as in --warmup mser5,pooled=true; or a count, as in --warmup 1000",
    ]
    lines += [_entry(name, maker, _defaults("Options", maker)) for name, maker in WARMUPS.items()]
    print(*lines, sep="\n", file=args.out)
    return 0


def models(args: Args) -> int:
    from mrip.models.builtin import MODELS

    lines = ["Built-in models, as in: mrip run mm1 --set rho=0.8"]
    for name, maker in MODELS.items():
        model = maker()
        truths = [
            f"{output} has mean {model.moment(output, 1):.6g}, "
            f"variance {model.variance(output):.6g}"
            for output in model.outputs
        ]
        lines.append(
            _entry(name, maker, _defaults("Parameters", maker), f"With these, {'; '.join(truths)}.")
        )
    print(*lines, sep="\n", file=args.out)
    return 0
