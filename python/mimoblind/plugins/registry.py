"""The table of schemes and methods. A name that is not in it yet is loaded when it is first asked for.

So a plug-in that is broken, or that nobody uses, costs the others nothing.
"""

from __future__ import annotations

import importlib
import inspect
import re
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, overload

from ..errors import InputError, PluginError
from ..settings import suggestion
from ..text import shown
from . import sources

if TYPE_CHECKING:
    from ..link import Link
    from ..phy.transmitter import BurstTransmitter
    from ..receiving.buffering import BurstReceiver

SCHEMES = ("cooperative", "correlative", "matrix", "multicell", "duplex")  # built in; each package registers itself
EstimatorT = TypeVar("EstimatorT", bound=Callable[[Any], Any])
_NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")


@dataclass(frozen=True)
class Registration:
    key: str  # SCHEME or SCHEME.METHOD
    module: str  # that registered it

    @property
    def name(self) -> str:
        return self.key.rpartition(".")[2]

    @property
    def is_built_in(self) -> bool:
        return self.module.startswith("mimoblind.")

    @property
    def origin(self) -> str:
        """Where it comes from, for people."""
        if self.module in loaded_files:
            return loaded_files[self.module].path
        return "gr-mimoblind" if self.is_built_in else f"the module {self.module}"

    @property
    def code(self) -> Any:
        """The class or function that stands for it."""
        raise NotImplementedError


@dataclass(frozen=True)
class Scheme(Registration):
    link: type[Link]
    transmitter: type[BurstTransmitter]
    receiver: type[BurstReceiver]

    @property
    def code(self) -> Any:
        return self.link


@dataclass(frozen=True)
class Method(Registration):
    """A registered estimator. Call it with its scheme's `Observation`."""

    estimator: Callable[[Any], Any]
    turbo: bool
    burst: str = ""  # the kind of burst that it needs, if not the scheme's usual one

    @property
    def code(self) -> Any:
        return self.estimator

    def __call__(self, observation: Any) -> Any:
        if self.is_built_in:
            return self.estimator(observation)
        copies = {name: value.copy() for name, value in vars(observation).items() if hasattr(value, "ndim")}
        try:  # the receiver goes on using the arrays, and a plug-in may write to its own
            return self.estimator(replace(observation, **copies))
        except Exception as error:
            raise self.fault(f"failed with {sources.describe_failure(error, self.module)}") from error

    def fault(self, what: str) -> PluginError:
        """Return the error that says what this method did wrong."""
        return PluginError(f"method {self.name!r} of {self.origin} {what}. Mend it, or choose another method.")


registered: dict[str, Registration] = {}
loaded_files: dict[str, sources.PluginFile] = {}  # by module
_loading = threading.RLock()


def register_scheme(
    name: str, link: type[Link], transmitter: type[BurstTransmitter], receiver: type[BurstReceiver]
) -> None:
    """Add a scheme, which link files, commands, sweeps and blocks then know by its name.

    Args:
        name: lower-case letters, digits and underscores. It must equal the link's `scheme`.
        link: a frozen dataclass derived from `Link`, whose fields are the keys of the link file.
        transmitter: a class derived from `toolkit.BurstTransmitter`.
        receiver: a class derived from `toolkit.BurstReceiver`.

    Raises:
        PluginError: if the name is taken or a class does not fit.
    """
    from ..link import Link
    from ..phy.transmitter import BurstTransmitter
    from ..receiving.buffering import BurstReceiver

    _check_name("scheme", name)
    for given, base in ((link, Link), (transmitter, BurstTransmitter), (receiver, BurstReceiver)):
        if not (isinstance(given, type) and issubclass(given, base)):
            raise PluginError(f"scheme {name!r} was given {shown(given)}. Give a class derived from {base.__name__}.")
        if inspect.isabstract(given):
            missing = ", ".join(sorted(vars(given)["__abstractmethods__"]))
            raise PluginError(f"{given.__name__} of scheme {name!r} is abstract. Give it these methods: {missing}.")
    if vars(link).get("scheme") != name:
        raise PluginError(f'{link.__name__} does not name its scheme. Write scheme = "{name}" in the class.')
    if "__dataclass_fields__" not in vars(link):
        raise PluginError(f"{link.__name__} is no dataclass. Put @dataclass(frozen=True, kw_only=True) above it.")
    _add(Scheme(name, _calling_module(), link, transmitter, receiver))


@overload
def register_method(
    scheme: str, name: str, estimator: EstimatorT, *, turbo: bool = True, burst: str = ""
) -> EstimatorT: ...
@overload
def register_method(
    scheme: str, name: str, *, turbo: bool = True, burst: str = ""
) -> Callable[[EstimatorT], EstimatorT]: ...
def register_method(scheme: str, name: str, estimator: Any = None, *, turbo: bool = True, burst: str = "") -> Any:
    """Add a channel estimator to a scheme, as a value of its links' key `method`.

    Without `estimator` this is a decorator.

    Args:
        scheme: the name of a scheme.
        name: lower-case letters, digits and underscores.
        estimator: takes the scheme's `Observation` of one burst. It returns a `ChannelEstimate`, or None if it
            finds nothing. Any thread may call it, also on noise.
        turbo: whether the receiver goes on while a CRC fails, fitting the channel to the soft symbols and equalising
            again. With False, a packet gets one pass with the estimator's own channel.
        burst: for a scheme with several kinds of burst, the one that the transmitters must send. Duplex has
            "subspace" beside its usual one.

    Raises:
        PluginError: if the name is taken, or the scheme has no key `method`.
    """
    _check_name("method", name)
    owner, module = find_scheme(scheme), _calling_module()
    link, prefix = owner.link, f"{owner.link.method_family()}."
    kinds = {
        "",
        *(each.burst for key, each in registered.items() if isinstance(each, Method) and key.startswith(prefix)),
    }
    if module != owner.module and burst not in list(kinds):
        raise PluginError(f"a {scheme} link has no burst {shown(burst)}. Use one of: {str(sorted(kinds))[1:-1]}.")
    if "method" not in link.__dataclass_fields__:
        raise PluginError(f"a {scheme} link has no key method, so {name!r} could never be chosen. Add that key.")

    def add(estimator: EstimatorT) -> EstimatorT:
        if not callable(estimator):
            raise PluginError(f"method {name!r} was given {shown(estimator)}. Give a function of one observation.")
        _add(Method(prefix + name, module, estimator, bool(turbo), burst))
        return estimator

    return add if estimator is None else add(estimator)


def load_plugin(path: str | Path) -> None:
    """Run a Python file that registers schemes or methods. It is run again only if it has changed.

    Raises:
        InputError: if it cannot be read, fails, or registers nothing. Nothing of it then stays registered.
    """
    load_file(sources.PluginFile.read(path))


def load_file(file: sources.PluginFile) -> None:
    with _loading:
        if loaded_files.get(file.module) == file:
            return
        _forget(file.module)
        loaded_files[file.module] = file
        _run(file.run, file.module, file.path)
        if not any(each.module == file.module for each in registered.values()):
            _forget(file.module)
            raise PluginError(f"the plug-in {file.path} adds nothing. Call register_method or register_scheme in it.")


def find_scheme(name: Any) -> Scheme:
    """Return a scheme's classes."""
    found = _find(name) if isinstance(name, str) and "." not in name else None
    if not isinstance(found, Scheme):
        raise _unknown("scheme", name, scheme_names())
    return found


def find_method(scheme: str, name: str) -> Method:
    """Return a scheme's method, which can be called with an `Observation`: as a baseline, or as a start of your own."""
    key = f"{scheme}.{name}"
    if not isinstance(found := registered.get(key), Method):
        family = find_scheme(scheme).link.method_family()
        if not isinstance(found := _find(f"{family}.{name}"), Method):
            raise _unknown("method", name, method_names(scheme))
    return found


def burst_of(keys: Mapping[str, Any]) -> str:
    """Return the kind of burst that a link with these keys sends. It loads no plug-in, so they may be a recording's."""
    if (scheme := keys.get("scheme")) in SCHEMES:
        find_scheme(scheme)
    return getattr(registered.get(f"{scheme}.{keys.get('method')}"), "burst", "")


def scheme_names() -> list[str]:
    """Return the names of the schemes that are built in, registered or installed."""
    return list(dict.fromkeys(key for key in (*SCHEMES, *registered, *sources.offers()) if "." not in key))


def method_names(scheme: str) -> list[str]:
    """Return the names of a scheme's methods that are registered or installed, the built-in ones first."""
    prefix = f"{find_scheme(scheme).link.method_family()}."
    keys = dict.fromkeys([*registered, *sources.offers()])
    return [key.removeprefix(prefix) for key in keys if key.startswith(prefix)]


def load_everything() -> list[InputError]:
    """Load every scheme and plug-in, and return what is wrong with those that fail."""
    for name in SCHEMES:
        find_scheme(name)
    errors = _load_environment()
    for key in sources.offers():
        try:
            _load_installed(key)
        except InputError as error:
            errors.append(error)
    return errors


def _find(key: str) -> Registration | None:
    if key in SCHEMES and key not in registered:
        importlib.import_module(f"mimoblind.{key}")
    if key not in registered:
        errors = _load_environment()
        if key not in registered and key in sources.offers():
            _load_installed(key)
        if key not in registered and errors:
            raise errors[0]
    return registered.get(key)


def _load_environment() -> list[InputError]:
    errors: list[InputError] = []
    for path in sources.files_in_environment():
        try:
            load_plugin(path)
        except InputError as error:
            errors.append(PluginError(f"{sources.FILES_VARIABLE}: {error}"))
    return errors


def _load_installed(key: str) -> None:
    offer, *rivals = sources.offers()[key]
    if rivals:
        raise PluginError(f"the packages {offer.package} and {rivals[0].package} both offer {key}. Uninstall one.")
    if key in registered and not _same_package(registered[key].module, offer.module):
        raise PluginError(f"the package {offer.package} offers {key}, which {registered[key].origin} has. Rename it.")
    with _loading:
        _run(lambda: importlib.import_module(offer.module), offer.module, offer.package)
    if key not in registered:
        raise PluginError(
            f"the package {offer.package} offers {key}, but its module {offer.module} does not register that. "
            "Correct the entry point, and install the package again."
        )


def _run(load: Callable[[], object], module: str, name: str) -> None:
    try:
        load()
    except (Exception, SystemExit) as error:
        reason = sources.describe_failure(error, module)
        _forget(module)
        raise PluginError(f"the plug-in {name} failed to load: {reason}. Mend it, or do without it.") from error


def _forget(module: str) -> None:
    loaded_files.pop(module, None)
    for key in [key for key, each in registered.items() if each.module == module]:
        del registered[key]


def _add(new: Registration) -> None:
    """A definition that is run again, as in a notebook, replaces itself. Any other use of a name is refused."""
    old, rival = registered.get(new.key), None
    if old is not None and (old.module, _title(old)) != (new.module, _title(new)):
        rival = old.origin
    elif not new.is_built_in:
        others = [offer for offer in sources.offers().get(new.key, ()) if not _same_package(offer.module, new.module)]
        rival = "gr-mimoblind" if new.key in SCHEMES else f"the package {others[0].package}" if others else None
    if rival:
        raise PluginError(f"the name {new.key} is taken by {rival}. Choose another.")
    registered[new.key] = new


def _title(registration: Registration) -> str | None:
    return getattr(registration.code, "__qualname__", None)


def _same_package(module: str, other: str) -> bool:
    return module.partition(".")[0] == other.partition(".")[0]


def _calling_module() -> str:
    """Return the name of the module that called this function's caller."""
    frame: Any = inspect.currentframe()
    return frame.f_back.f_back.f_globals.get("__name__", "__main__")


def _check_name(kind: str, name: Any) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise PluginError(
            f"{shown(name)} cannot name a {kind}. Use a small letter, then up to 39 letters, digits or underscores."
        )


def _unknown(kind: str, name: Any, names: list[str]) -> InputError:
    return InputError(
        f"{kind} = {shown(name)} is not allowed.{suggestion(str(name)[:80], names)} Use one of: {', '.join(names)}. "
        "For a plug-in's, install its package or name its file (--plugin FILE)."
    )
