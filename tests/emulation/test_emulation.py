"""The emulated device refuses and counts what it should, so the tests on it can fail."""

import threading

import pytest
import torch

from emulation import Gpu, emulated


@pytest.fixture
def gpu():
    with emulated(Gpu(count=2, memory=1e6)) as own:
        yield own


@pytest.mark.usefixtures("gpu")
@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda x: x + torch.ones(4), "same device"),
        (lambda x: x.sin() + x.to("cuda:1"), "same device"),
        (lambda x: torch.cat([x[:2], x.cpu()]), "same device"),
        (lambda x: torch.ones(4)[x.long()], "same device"),
        (lambda x: torch.nn.Linear(4, 1)(x), "same device"),
        (lambda x: (2 * x).numpy(), "to numpy"),
        (lambda x: torch.randn(4, device=x.device, generator=torch.Generator()), "generator"),
        (lambda x: torch.fft.irfft(torch.complex(x, x)), "Hermitian"),
        (lambda x: x.new_empty(300_000), "out of memory"),
    ],
)
def test_it_refuses_what_cuda_would(misuse, message):
    with pytest.raises((RuntimeError, TypeError), match=message):
        misuse(torch.ones(4, device="cuda"))


def test_it_counts_copies_waits_and_memory(gpu):
    x = torch.ones(1000).to("cuda").requires_grad_()
    (x * x).sum().backward()
    assert x.grad.device == torch.device("cuda", 0)
    assert (x.grad.sum().item(), x.grad.cpu().device.type) == (2000, "cpu")
    assert (gpu.uploads.total(), gpu.waits.total(), gpu.used) == (1, 2, 8000)
    assert gpu.peak >= 12_000


def test_it_holds_in_other_threads_which_start_on_the_first_gpu(gpu):
    torch.cuda.set_device(1)
    seen = []
    (thread := threading.Thread(target=lambda: seen.append(torch.ones(1).cuda().device))).start()
    thread.join()
    assert (seen, gpu.contexts) == ([torch.device("cuda", 0)], {0, 1})
