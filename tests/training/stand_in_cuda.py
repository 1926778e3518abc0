"""A stand-in for CUDA, which shows tensors on the wrong device and nothing about a real GPU.

Every tensor stays in the CPU's memory. Those said to be on "cuda:0" have a label on their storage,
which views share and results inherit. What CUDA would refuse raises `WrongDevice`.
"""

import torch
from lightning.pytorch.accelerators import cuda as lightning_cuda
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils import checkpoint

CUDA = torch.device("cuda", 0)
_ATTRIBUTES = {"device": CUDA, "is_cuda": True, "is_cpu": False}
_ACROSS_DEVICES = {"copy_", "expand_as", "view_as", "_has_compatible_shallow_copy_type"}
_WITHOUT_RESULT = {"__set__", "backward", "_parse_to", "device"}


class WrongDevice(BaseException):
    """Not an Exception, so that no handler of the product's can swallow it."""


def is_labelled(tensor):
    return hasattr(_storage(tensor), "on_cuda")


def _storage(tensor):
    return (tensor._values() if tensor.is_sparse else tensor).untyped_storage()


def _labelled(tensor):
    _storage(tensor).on_cuda = True
    return tensor


def _tensors(values):
    """Those in a nest of lists and tuples. Every operation asks, and pytrees are too slow."""
    found = []
    for value in values:
        if isinstance(value, Tensor):
            found.append(value)
        elif isinstance(value, (list, tuple)):
            found += _tensors(value)
    return found


def _is_cuda(place):
    return is_labelled(place) if isinstance(place, Tensor) else str(place).startswith("cuda")


class StandInCuda(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        name = getattr(function, "__name__", "")
        if name == "__get__":
            return self._attribute(function, *args)
        options = dict(kwargs or {})
        if name in _ACROSS_DEVICES | _WITHOUT_RESULT:
            return function(*args, **options)
        if name in ("to", "cpu", "cuda"):
            return self._move(name, *args, **options)
        wanted = options.get("device")
        if wanted is not None:
            options["device"] = "cpu"
        given = _tensors((*args, *options.values()))
        if name in ("as_tensor", "tensor") and wanted is not None:
            return self._placed(function(*args, **options), _is_cuda(wanted))
        on_cuda = self._device_of_result(name, given) if wanted is None else _is_cuda(wanted)
        result = function(*args, **options)
        for tensor in _tensors([result]) if on_cuda else ():
            _labelled(tensor)
        return result

    def _attribute(self, getter, tensor):
        name, value = getattr(getter.__self__, "__name__", ""), getter(tensor)
        if name in _ATTRIBUTES and is_labelled(tensor):
            return _ATTRIBUTES[name]
        if name in ("grad", "_grad") and value is not None and is_labelled(tensor):
            _labelled(value)  # autograd made it out of this mode's sight
        return value

    def _move(self, name, tensor, *args, **options):
        if name != "to":
            return self._placed(tensor, name == "cuda")
        given = [*args, *options.values()]
        place = next((g for g in given if isinstance(g, Tensor | torch.device | str)), tensor)
        typed = (g for g in given if isinstance(g, Tensor | torch.dtype))
        dtype = getattr(kind := next(typed, tensor), "dtype", kind)
        return self._placed(tensor.to(dtype), _is_cuda(place))

    def _placed(self, tensor, on_cuda):
        if is_labelled(tensor) == on_cuda:
            return tensor
        return _labelled(tensor.clone()) if on_cuda else tensor.clone()

    def _device_of_result(self, name, given):
        if not any(map(is_labelled, given)):
            return False
        if name in ("numpy", "__array__"):
            raise WrongDevice("a tensor on cuda:0 cannot become a NumPy array")
        strays = [tensor for tensor in given if tensor.ndim and not is_labelled(tensor)]
        if name in ("__getitem__", "__setitem__") and is_labelled(given[0]):
            strays = [tensor for tensor in strays if tensor.is_floating_point()]  # indices may be
        if strays:
            raise WrongDevice(f"{name} was given tensors on cuda:0 and on the CPU")
        return True


def install():
    """Change this process for good, so call it in one that is about to end."""
    answers = {
        "is_available": True,
        "device_count": 1,
        "current_device": 0,
        "get_device_capability": (7, 0),
        "get_rng_state_all": [],
        "is_current_stream_capturing": False,
        **dict.fromkeys(("set_device", "set_rng_state_all", "empty_cache", "synchronize")),
    }
    for name, answer in answers.items():
        setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    torch.cuda.default_generators = (torch.Generator(),)
    torch.backends.cudnn.enabled = False
    lightning_cuda._clear_cuda_memory = lambda: None
    for name in dir(torch.optim.Optimizer):
        if name.endswith("graph_capture_health_check"):  # it asks the real driver
            setattr(torch.optim.Optimizer, name, lambda _: None)

    # A backward pass leaves the mode, but reruns checkpointed code, which must be within it.
    checkpoint._allowed_determinism_checks_to_fns["default"] = lambda _: None
    backward = torch.autograd._engine_run_backward

    def backward_within_the_mode(*args, **options):
        with StandInCuda():
            return backward(*args, **options)

    torch.autograd._engine_run_backward = backward_within_the_mode
    StandInCuda().__enter__()
