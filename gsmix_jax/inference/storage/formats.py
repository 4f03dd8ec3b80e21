"""The kinds of saved file, and the version of their format.

Each result packs itself into a manifest of JSON values and some arrays. A manifest names classes
and their fields, and no modules. So a class may move, but a new name for a class, a field, a key of
a manifest or a member of `Status` needs a new version, and a migration in `archive.read`.
"""

VERSION = 1

FIT = "gsmix-fit"
MARGINS = "gsmix-margins"
POSTERIOR = "gsmix-posterior"
CHECKPOINT = "gsmix-checkpoint"
