"""What a worker does about a message that its transport cannot carry."""

from mrip.protocol.messages import Failure, MessageTooLarge, Progress, Report, Runs

KEPT_CHARACTERS = 2000  # of each end of a failure's text: where it happened, and the error
_NO_LIMIT = "The transport 'inline' has no such limit."


def replacement(message: Progress, error: MessageTooLarge) -> Failure | None:
    """The message that ends the task in its place.

    None for several runs, which may fit one by one. The experiment hands out singly the runs of
    a task that was left unfinished.
    """
    if isinstance(message, Runs):
        if message.stop - message.start > 1:
            return None
        return Failure(
            f"the results of run {message.start} take {error}. Return less text, or fewer or "
            f"shorter curves, or choose among the curves with estimate (--estimate). {_NO_LIMIT}"
        )
    if isinstance(message, Report):
        return Failure(
            f"a report of replication {message.stream} takes {error}. Ask for fewer estimates "
            f"with estimate (--estimate). {_NO_LIMIT}"
        )
    if isinstance(message, Failure):
        start, end = message.text[:KEPT_CHARACTERS], message.text[-KEPT_CHARACTERS:]
        text = f"{start}\n[… cut, since it takes {error} …]\n{end}"
        return Failure(text, message.usage, message.index)
    return Failure(f"what a worker has to say of the model takes {error}. {_NO_LIMIT}")
