import copy

import pytest
import torch
from torch import nn

from neurolight.data.seeding import RecordedDraws, seeded
from neurolight.networks import to_fast_layout
from neurolight.runs import load_config
from neurolight.runs.experiment import Experiment


def built(make, seed=0):
    with seeded(seed), RecordedDraws() as draws:
        module = make()
    draws.redraw(module, seed)
    return module


def agreeing(first, second):
    """For each parameter that has one name and shape in both, whether its values are equal."""
    theirs = dict(second.named_parameters())
    return {
        name: torch.equal(ours, theirs[name])
        for name, ours in first.named_parameters()
        if name in theirs and ours.shape == theirs[name].shape
    }


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("unet3d", {}), ("vcv-rl", {})),
        (("waveunet", {}), ("waveunet", {"model.network.structure": "PDc"})),
    ],
)
def test_the_arms_of_a_seed_share_their_cubes_and_the_weights_of_like_layers(tiny, first, second):
    small = {"model.network.levels": 2, "model.network.width": 2}
    one, other = (
        Experiment.build(load_config(name, tiny | own | small)) for name, own in (first, second)
    )
    equal = agreeing(one.model, other.model)
    assert equal["network.head.weight"]
    # A bias is drawn within a bound that follows its layer's inputs.
    assert all(is_equal for name, is_equal in equal.items() if name.endswith("weight"))
    ours, theirs = (next(iter(arm.data.cubes()))["image"] for arm in (one, other))
    assert torch.equal(ours, theirs)


def test_other_seeds_and_other_layers_get_other_weights():
    def make():
        return nn.Sequential(nn.Linear(4, 4), nn.Linear(4, 4))

    assert not any(agreeing(built(make), built(make, seed=1)).values())
    assert not any(agreeing(*built(make)).values())


@pytest.mark.parametrize(
    "initialise", [nn.init.kaiming_normal_, nn.init.xavier_uniform_, lambda w: w.data.normal_(2, 3)]
)
def test_a_networks_own_distribution_and_constants_are_kept_and_shared(initialise):
    def make(width):
        layers = nn.Sequential(nn.Linear(width, 2), nn.Conv2d(40, 40, 3))
        initialise(layers[1].weight)
        nn.init.zeros_(layers[1].weight[:, :, 0])
        return to_fast_layout(layers)

    plain, narrow, wide = (
        m[1].weight for m in (make(1), *(built(lambda n=n: make(n)) for n in (1, 2)))
    )
    assert torch.equal(narrow, wide)
    assert not narrow[:, :, 0].any()
    assert torch.allclose(*(torch.stack(torch.std_mean(w)) for w in (narrow, plain)), 0.05, 0.003)


@pytest.mark.parametrize("saved_with", [0, 1])
@pytest.mark.parametrize("way", ["copy", "assign", "data"])
def test_loaded_weights_are_kept_even_if_they_equal_those_that_were_drawn(way, saved_with):
    with seeded(saved_with):
        saved = nn.Linear(4, 1)

    def make():
        layer, state = nn.Linear(4, 1), copy.deepcopy(saved.state_dict())
        if way == "data":
            layer.weight.data, layer.bias.data = state.values()
        else:
            layer.load_state_dict(state, assign=way == "assign")
        return layer

    assert all(agreeing(built(make), saved).values())


def test_weights_that_are_computed_or_written_unseen_are_kept():
    def make():
        layers = nn.Sequential(nn.Linear(4, 4), nn.Linear(4, 4), nn.Linear(4, 4), nn.LazyLinear(2))
        nn.init.orthogonal_(layers[0].weight)
        layers[1].weight.detach().numpy()[0] = range(4)
        nn.init.normal_(layers[2].weight, generator=torch.Generator().manual_seed(7))
        return layers

    with seeded(0):
        plain = make()
    assert all(torch.equal(built(make)[at].weight, plain[at].weight) for at in range(3))


def test_a_teacher_that_is_a_copy_of_its_student_stays_one():
    def make():
        student, filled = nn.Linear(4, 4), nn.Linear(4, 4)
        filled.load_state_dict(student.state_dict())
        return nn.ModuleList([student, copy.deepcopy(student), filled])

    student, *teachers = built(make)
    assert all(all(agreeing(student, teacher).values()) for teacher in teachers)
