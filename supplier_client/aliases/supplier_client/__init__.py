"""The name under which `pvcg_supplier` was first released. New code imports `pvcg_supplier`."""

from pkgutil import extend_path

from pvcg_supplier import read_awards, serve

__all__ = ["read_awards", "serve"]
# So that this does not hide a project's own folder of that name, if it has no __init__.py.
__path__ = extend_path(__path__, __name__)
