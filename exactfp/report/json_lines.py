"""The output of --json: one line for each program."""

import json

from exactfp.report.figures import bound_text, rational_text
from exactfp.result import Result


def line(result: Result) -> str:
    hierarchy, witness = result.hierarchy, result.ieee.witness
    return json.dumps(
        {
            "name": result.name,
            "status": result.status,
            "precision": result.precision,
            "inputs": result.inputs,
            "error": result.error,
            "n": result.n,
            "m": result.m,
            "hierarchy": hierarchy
            and {
                "method": hierarchy.method,
                "order": hierarchy.order,
                "lower": bound_text(hierarchy.lower, False),
                "ceiling": bound_text(hierarchy.ceiling, True),
            },
            "model": {"lower": bound_text(result.model.lower, False), "upper": bound_text(result.model.upper, True)},
            "ieee": {
                "lower": bound_text(result.ieee.lower, False),
                "upper": bound_text(result.ieee.upper, True),
                "witness": None if witness is None else {name: rational_text(x) for name, x in witness.items()},
            },
            "max_error": result.max_error,
            "notes": list(result.notes),
            "seconds": round(result.seconds, 3),
        }
    )
