"""An OpenADR 2.0b client (VEN) over simple HTTP, in the pull model."""

import warnings

# signxml names a kind of key that we never use, which would put a warning in each start's log.
warnings.filterwarnings("ignore", "DSA is deprecated", module="signxml")
