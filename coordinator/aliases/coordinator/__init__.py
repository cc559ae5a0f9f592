"""The name under which `pvcg` was first released. New code imports `pvcg`."""

from pkgutil import extend_path

from pvcg import InputError, PvcgError, clear, optimum_without, simulate

__all__ = ["InputError", "PvcgError", "clear", "optimum_without", "simulate"]
# So that this does not hide a project's own folder of that name, if it has no __init__.py.
__path__ = extend_path(__path__, __name__)
