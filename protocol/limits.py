"""Stated limits. A request beyond one is refused at once."""

MAX_SITES = 200
MAX_STUDIES = 1_000
"""For `rifl_summaries`, with its guaranteed interval."""
MAX_RESAMPLES = 20_000
MAX_RESAMPLED_PAIRS = 25_000_000
"""Resamples × pairs of sites. Each takes up to 24 bytes while RIFL runs."""
MAX_FORMULA_LENGTH = 50_000
MAX_FORMULA_DEPTH = 20
MAX_EXPRESSION_DEPTH = 25
MAX_EXPRESSION_NODES = 300
"""Columns, constants and operations in one expression, with its derived variables written out."""
MAX_CONDITIONS = 30
MAX_DERIVED = 100
MAX_DERIVED_DEPTH = 20
"""Derived variables, each defined by the next."""
MAX_KNOTS = 10
"""Of a spline, with its two boundary knots."""
MAX_TERMS = 5_000
"""Terms of a formula, and columns of the design that they expand to."""
MAX_INTERACTION_ORDER = 6
MAX_POWER = 10
MAX_LEVELS = 1_000
MAX_CURVES = 20
"""Groups in one job of `survival`."""
MAX_STUDY_JOBS = 100
STUDY_ID = "^[0-9a-f]{16}$"
MAX_TIMES = 5_000
MAX_NAME_LENGTH = 200
MAX_REQUEST_BYTES = 64 * 2**20
MAX_SMALL_REQUEST_BYTES = 2**20
"""For every route but those that take a job, a reply or a site's offer."""
MAX_REPLIES_IN_POLL = 32
MAX_COLUMNS = 100_000
"""Of a dataset, where its column names are listed."""
MAX_LABEL_LENGTH = 1_000
"""Of a column's name or a level, in a site's message."""
MAX_SECURE_COLUMNS = 250
"""Columns and levels of a model in a secure sum. Each site is sent every other's table of their pairs."""
MAX_CELLS_IN_MEMORY = 50_000_000
"""Rows × columns of a partitioned dataset, for a task that is no sum over rows."""
MAX_SEED = 2**53 - 1
"""The largest whole number that every JSON reader keeps exactly."""
REQUESTS_PER_SECOND = 100.0
"""For each person, unless the administrator says otherwise."""
JOBS_AT_ONCE = 4
"""That one coordinator runs together. An analyst who has none running may always start one."""
JOBS_PER_ANALYST = 10_000
"""That have not ended. An administrator may change both."""
MAX_WAIT_SECONDS = 30.0
"""How long the coordinator holds a long poll."""
MAX_TOKEN_DAYS = 3660
INVITATION_HOURS = 72
"""How long an invitation stays valid, unless the administrator says otherwise."""
