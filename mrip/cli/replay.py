"""`mrip replay`."""

import sys
from types import TracebackType

from mrip.cli.flags import add_flags, read_flags
from mrip.cli.launching import add_model, model_of
from mrip.cli.parsing import Args, Parser, number
from mrip.errors import ModelError, MripError
from mrip.results.text import table
from mrip.settings.options import REPLAYED, Options


def register(top: Parser) -> None:
    about = "repeat one run, or one replication, alone in this process"
    example = "mrip replay clinic.py:model --seed 4 --index 37 --pdb"
    parser = top.command("replay", replay, about, example)
    add_model(parser)
    parser.add_argument("--index", metavar="N", type=number, required=True, help="its number")
    parser.add_argument("--move", metavar="M", help="that of a rare event, to bring it about")
    parser.add_argument("--pdb", action="store_true", help="debug the model where it fails")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_flags(parser, "as in the experiment", Options, REPLAYED)


def replay(args: Args) -> int:
    from mrip.experiments import replay as replaying
    from mrip.models.finding import find_model
    from mrip.models.tracebacks import describe, original, users_part
    from mrip.results.encoding import dumps

    if args.pdb:
        import faulthandler

        faulthandler.enable()  # a crash in compiled code leaves nothing to debug but its place
    model = find_model(model_of(args))
    try:
        outputs = replaying.replay(model, read_flags(args, Options), args.index, args.move)
    except (Exception, SystemExit, KeyboardInterrupt) as error:
        frames = users_part(original(error).__traceback__)
        if args.pdb and frames:
            print(describe(error), file=sys.stderr)
            _debug(frames)
        if isinstance(error, MripError):
            raise
        raise ModelError(f"the model failed:\n{describe(error)}") from None
    rows = [[name, str(value)] for name, value in outputs.items()]
    print(dumps(outputs) if args.json else table([["output", "value"], *rows], 2), file=args.out)
    return 0


def _debug(frames: TracebackType) -> None:
    import pdb

    pdb.post_mortem(frames)
