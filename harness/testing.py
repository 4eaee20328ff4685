"""For your own tests: a conformance check for a plugin, and traces whose truth is known."""

import numpy as np

from harness._errors import InputError
from harness._plugins import check_declaration, trace_of
from harness.certifying._certify import certify
from harness.plugin import Domain, Trace
from harness.studies._generator import SyntheticConfig, synthetic_trace
from harness.trace._leaks import perfect_signals
from harness.trace._validate import validate

__all__ = ["SyntheticConfig", "check_domain", "synthetic_trace"]


def check_domain(domain: Domain, config: object | None = None) -> Trace:
    """Raise AssertionError unless `domain` keeps the plugin contract; return its trace.

    Checks that the config suits the command line, that the trace is valid and is the same when made twice,
    that no signal is the label, that the declared groups cover the rows, and that a gate certified on the
    trace can serve it without outcomes. It cannot check that the rows are independent draws, or that a
    group is known when serving.

    Args:
        config: An instance of `domain.config`; by default, its defaults.
    """
    try:
        check_declaration(domain)
        config = domain.config() if config is None else config
        trace = trace_of(domain, config)
        data, again = validate(trace), validate(trace_of(domain, config))
        if data.digest() != again.digest():
            raise InputError("Two calls with one config gave different rows. Seed every random choice.")
        for warning in perfect_signals(data.rows):
            raise InputError(warning)
        if data.groups is not None and (strays := sorted(set(data.rows.names) - set(data.groups))):
            raise InputError(f"The rows have groups that are not declared: {strays[:5]}.")
        certificate = certify(trace)
        unlabelled = trace.frame[["group", *certificate.signals]]
        if not np.array_equal(certificate.serve(unlabelled), certificate.serve(trace)):
            raise InputError("The gate needs more than the group and the signals.")
    except InputError as error:
        raise AssertionError(
            f"The domain {getattr(domain, 'name', domain)!r} does not conform: {error}"
        ) from None
    return trace
