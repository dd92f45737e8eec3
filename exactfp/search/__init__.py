"""Searches that propose evidence. They may be wrong: only `certify` concludes."""
