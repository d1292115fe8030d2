"""`python -m tests.releases.record 2` records release 2 in a new folder, beside the earlier ones."""

import argparse
import shutil
import tempfile
from pathlib import Path

from smilecraft.api.app import openapi_document
from tests.releases import questions, stored_database
from tests.releases.folders import HERE, write_json
from tests.releases.names import public_names
from tests.releases.options import current_options


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=int, help="its number: make promises RELEASE=2")
    folder = HERE / str(parser.parse_args(arguments).release)
    if folder.exists():
        parser.error(f"release {folder.name} is recorded already, and is never rewritten: give a new number")
    # Written elsewhere first, so that a failure leaves no half of a release.
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, folder.name)
        draft.mkdir()
        (draft / "published.json").write_text(openapi_document(), encoding="utf-8")
        write_json(draft / "names.json", public_names())
        write_json(draft / "options.json", current_options())
        stored_database.record(draft)
        questions.record(draft)
        shutil.copytree(draft, folder)


if __name__ == "__main__":
    main()
