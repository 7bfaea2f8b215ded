from neurolight.networks import LinkNet3D


def test_it_has_the_papers_2_1_million_parameters():
    assert sum(parameter.numel() for parameter in LinkNet3D().parameters()) == 2_125_746
