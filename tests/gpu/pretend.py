"""A pretend GPU: tensors that say they are on cuda, and compute on the CPU.

CUDA's autocast rules apply to them. They refuse what real ones refuse: an operation that mixes them
with the CPU's tensors, NumPy, and a CPU's generator. `install` changes torch for good, so it needs
a process of its own.
"""

import traceback
import warnings
from collections import Counter

import torch
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor, distributed
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

aten = torch.ops.aten
_READ_BACK = {aten._local_scalar_dense, aten.nonzero, aten.item, aten.is_nonzero}
_INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
# torch itself chooses the device of these, by the backend.
_OWN_COLLECTIVES = {"barrier", "broadcast_object_list", "all_gather_object"}


class Gpu:
    """Its state, which a test may read and set."""

    device = torch.device("cuda", 0)
    most_elements = float("inf")
    """A convolution of a larger input runs out of memory."""

    syncs = Counter()  # noqa: RUF012
    """The places in neurolight at which the host would have waited for the device."""


class OnGpu(Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, inner):
        layout = inner.shape, inner.stride(), inner.storage_offset()
        with torch.inference_mode(inner.is_inference()):
            self = cls._make_wrapper_subclass(cls, *layout, dtype=inner.dtype, device=Gpu.device)
        self.inner = inner
        return self

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _dispatch(func, args, kwargs or {})

    def tolist(self):
        return self.cpu().tolist()

    def __reduce_ex__(self, protocol):
        return self.inner.__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        copy = self.detach().clone()
        is_weight = isinstance(self, torch.nn.Parameter)
        return torch.nn.Parameter(copy, self.requires_grad) if is_weight else copy

    def __repr__(self):
        return f"OnGpu({self.inner!r})"


class _Mode(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        return _dispatch(func, args, kwargs or {})


def _dispatch(func, args, kwargs):
    op = func.overloadpacket
    if op is aten.to:  # it arrives whole only in inference mode
        with _Mode():
            return func.decompose(*args, **kwargs)
    tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, Tensor)]
    on_gpu, target = [x for x in tensors if isinstance(x, OnGpu)], kwargs.get("device")
    ends_on_gpu = bool(on_gpu) if target is None else target.type == "cuda"
    if func.namespace == "c10d" and len(on_gpu) < len(tensors):
        _refuse_as_nccl()
    if not (on_gpu or ends_on_gpu):
        return func(*args, **kwargs)
    _refuse_as_cuda(func, args, kwargs, tensors)
    is_transfer = op is aten._to_copy and bool(on_gpu) != ends_on_gpu
    if op in _READ_BACK or (is_transfer and not kwargs.get("non_blocking")):
        _count_sync()

    owners = {id(x.inner): x for x in on_gpu} | {id(x): x for x in tensors if op is aten.copy_}
    args, kwargs = tree_map_only(OnGpu, lambda x: x.inner, (args, kwargs))
    if "conv" in op.__name__ and args[0].numel() > Gpu.most_elements:
        raise torch.OutOfMemoryError("CUDA out of memory")
    if "conv" in op.__name__ and (half := args[0].dtype).itemsize == 2:
        if any(x.dtype != half for x in on_gpu):
            raise RuntimeError(f"Input type and weight type should be the same, in {func}")
        result = func(*tree_map_only(Tensor, Tensor.float, args), **kwargs)  # a CPU is slow at half
        return tree_map_only(Tensor, lambda x: OnGpu(x.to(half)), result)
    result = func(*args, **kwargs | ({} if target is None else {"device": torch.device("cpu")}))
    if func._schema.is_mutable:
        return tree_map_only(
            Tensor, lambda x: owners[id(x)] if id(x) in owners else OnGpu(x), result
        )
    return tree_map_only(Tensor, OnGpu, result) if ends_on_gpu else result


def _refuse_as_cuda(func, args, kwargs, tensors):
    op = func.overloadpacket
    # Scalars and indices may stay on the CPU.
    indices = args[1] if op in _INDEXING and isinstance(args[0], OnGpu) else ()
    on_cpu = [x for x in tensors if not isinstance(x, OnGpu)]
    strays = [x for x in on_cpu if x.ndim and x.numel() and not any(x is i for i in indices)]
    writes_to_cpu = func._schema.is_mutable and any(args[0] is x for x in on_cpu)
    if len(on_cpu) < len(tensors) and (strays or writes_to_cpu) and op is not aten.copy_:
        raise RuntimeError(f"Expected all tensors to be on the same device, in {func}")
    if (generator := kwargs.get("generator")) is not None and generator.device.type == "cpu":
        raise RuntimeError(f"Expected a 'cuda' device type for generator, in {func}")


def _refuse_as_nccl():
    if not any(frame.f_code.co_name in _OWN_COLLECTIVES for frame, _ in traceback.walk_stack(None)):
        raise RuntimeError("No backend type associated with device type cpu")


def _count_sync():
    """Only those in our own code, or in a function of torch that our code has called."""
    for frame, _ in traceback.walk_stack(None):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package == "neurolight":
            Gpu.syncs[frame.f_code.co_name] += 1
        if package not in ("torch", __name__.partition(".")[0]):
            return


@torch.no_grad()
def _backward(loss, *_, **__):
    """Autograd's engine asks the driver for streams, so this walks the graph in its place."""
    waiting, nodes = Counter(), [loss.grad_fn]
    for node in nodes:
        for child in (child for child, _ in node.next_functions if child is not None):
            nodes += [child] * (not waiting[child])
            waiting[child] += 1
    gradients, ready = {(loss.grad_fn, 0): torch.ones_like(loss)}, [loss.grad_fn]
    while ready:
        node = ready.pop()
        given = [gradients.pop((node, n), None) for n in range(len(node._input_metadata))]
        for (child, n), gradient in _passed_on(node, given):
            if gradient is not None:
                like = child._input_metadata[n]
                share = gradient.sum_to_size(like.shape).to(like.dtype)
                gradients[child, n] = (
                    gradients[child, n] + share if (child, n) in gradients else share
                )
            waiting[child] -= 1
            ready += [child] * (not waiting[child])


def _passed_on(node, given):
    """Each edge of a node that leads on, with its gradient."""
    is_custom = isinstance(node, torch.autograd.function.BackwardCFunction)
    found = node.apply(*given) if is_custom else node(*given)
    found, edges = found if isinstance(found, tuple) else (found,), node.next_functions
    if is_custom:
        found = [x for x, is_needed in zip(found, node.needs_input_grad, strict=False) if is_needed]
        edges = [edge for edge in edges if edge[0] is not None]
    return [(edge, x) for edge, x in zip(edges, found, strict=False) if edge[0] is not None]


def _average_gradients(strategy, _loss):
    for name, weight in strategy.lightning_module.named_parameters():
        if weight.requires_grad:
            assert weight.grad is not None, f"DDP would refuse the unused {name}"
            distributed.all_reduce(weight.grad.div_(strategy.world_size))


def _stand_in_for_ddp():
    """gloo carries the data. DDP's reducer and SyncBatchNorm's kernels need the driver."""
    join = distributed.init_process_group
    distributed.init_process_group = lambda backend, device_id=None, **k: join("gloo", **k)
    DDPStrategy.configure_ddp, DDPStrategy.post_backward = lambda _: None, _average_gradients
    DDPStrategy.barrier = lambda *_, **__: (
        distributed.is_initialized() and distributed.all_reduce(torch.zeros(1, device="cuda"))
    )
    torch.nn.modules.batchnorm.sync_batch_norm.apply = (
        lambda x, weight, bias, mean, variance, eps, momentum, *_: torch.nn.functional.batch_norm(
            x, mean, variance, weight, bias, True, momentum, eps
        )
    )


def install(count=2):
    torch._C._ensureCUDADeviceGuardSet()
    torch._C._set_only_lift_cpu_tensors(True)  # so that torch.tensor(device="cuda") is dispatched
    torch._C._cuda_clearCublasWorkspaces = lambda: None
    torch.__future__.set_overwrite_module_params_on_conversion(True)
    torch.backends.cudnn.enabled = False
    torch.accelerator.is_available = lambda: False  # no pinned memory, and no graph capture
    Tensor.backward = _backward
    answers = {
        "is_available": True,
        "is_bf16_supported": True,
        "is_current_stream_capturing": False,
        "device_count": count,
        "current_device": 0,
        "get_device_capability": (8, 0),
        "get_device_name": "Pretend GPU",
        "get_rng_state_all": [],
    }
    idle = "_lazy_init", "empty_cache", "synchronize", "set_rng_state_all", "manual_seed_all"
    for name, answer in (answers | dict.fromkeys(idle)).items():
        setattr(torch.cuda, name, lambda *_, _answer=answer, **__: _answer)
    torch.cuda.set_device = lambda device: setattr(Gpu, "device", torch.device(device))
    warnings.filterwarnings("ignore", "'pin_memory' argument")
    _stand_in_for_ddp()
    _Mode().__enter__()
