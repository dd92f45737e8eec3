"""`python -m certify CERT...`: exits with 0 if every certificate is accepted, and with 1 if not."""

import argparse
import sys

from certify.verdict import check_files

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m certify", description="Check exactfp certificates.")
    parser.add_argument("certificates", nargs="+", metavar="CERT")
    sys.exit(check_files(parser.parse_args().certificates))
