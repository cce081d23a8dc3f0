"""`tsarm audit`."""

import json
import sys
from argparse import Namespace
from functools import partial

from tqdm import tqdm

from tsarm.audit.search import search
from tsarm.audit.trial import Subject
from tsarm.bindings.tracker import Tracker
from tsarm.cli import inputs
from tsarm.cli.main import DONE
from tsarm.report import audit_text


def main(arguments: Namespace) -> int:
    """Search, and say what was found."""
    inputs.refuse_overwriting(arguments, arguments.report)
    tracker = inputs.chosen_tracker(arguments)
    assert isinstance(tracker, Tracker)
    fresh = partial(type(tracker), tracker.settings, tracker.library)
    with inputs.reading(arguments) as (batches, _):
        subject = Subject(batches, fresh, arguments.onset, arguments.duration)
    quiet = not sys.stderr.isatty()
    with tqdm(total=arguments.trials, unit=" attacks", leave=False, disable=quiet) as bar:
        audit = search(subject, arguments.trials, arguments.seed, bar.update)

    if arguments.json:
        print(json.dumps(audit_text.facts(audit), indent=2))
    else:
        print(audit_text.text(audit))
    if arguments.report:
        from tsarm.report import audit_page  # imports matplotlib

        about = inputs.about(arguments, tracker)
        audit_page.write(arguments.report, audit, tracker.settings, about)
    return DONE
