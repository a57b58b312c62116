"""`cached_property` without the lock that Python 3.11 shares among all instances, and so among all workers."""

from typing import TYPE_CHECKING, Any, TypeVar

Instance = TypeVar("Instance")

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        def __init__(self, function: Any) -> None:
            self._function, self.__doc__ = function, function.__doc__

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = vars(instance)[self._function.__name__] = self._function(instance)
            return value


def sharing(source: Instance, other: Instance, *names: str) -> Instance:
    """The other, with those of these cached properties that the source has computed."""
    vars(other).update({name: vars(source)[name] for name in names if name in vars(source)})
    return other
