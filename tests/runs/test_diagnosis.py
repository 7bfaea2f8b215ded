import pytest

from neurolight.morphology import ArborTracer
from neurolight.runs import fit, load_config, read_result
from neurolight.runs.diagnosis import diagnose
from neurolight.runs.experiment import Experiment

SOUND = {"voxel_recall": 0.7, "voxel_precision": 0.7, "iou_background": 0.99, "matched_f1": 1}


@pytest.fixture(scope="module")
def experiment(tiny):
    return Experiment.build(load_config("waveunet", tiny | {"model.network.levels": 1}))


@pytest.fixture(scope="module")
def raw(tiny, tmp_path_factory):
    return fit(load_config("raw", tiny), tmp_path_factory.mktemp("raw"))


@pytest.fixture
def kinds(experiment, raw):
    """The findings of a sound run, with these changes to its volumes' scores and its record."""

    def find(*scores, **fields):
        changes = [*scores, {}, {}]
        volumes = [
            volume.model_copy(update={"scores": SOUND | own})
            for volume, own in zip(raw.volumes, changes, strict=False)
        ]
        result = raw.model_copy(update={"volumes": volumes, **fields})
        return [finding.kind for finding in diagnose(result, experiment)]

    return find


@pytest.mark.parametrize(
    ("scores", "found"),
    [
        ({"voxel_recall": 0, "voxel_precision": 0}, ["empty"]),
        ({"empty_predictions": 1}, ["empty"]),
        ({"voxel_precision": 0.02, "iou_background": 0.3, "empty_predictions": 1}, ["flooded"]),
        ({"voxel_precision": 0.1, "iou_background": 0.9}, []),
        ({"iou_background": 0.6}, []),
    ],
)
def test_it_predicts_nothing_or_everything_only_if_it_does_so_on_most_volumes(kinds, scores, found):
    assert kinds(scores, scores) == found
    assert kinds(scores) == []


@pytest.mark.parametrize(
    ("values", "found"),
    [
        ([0.5, 0.6, 0.7], ["rising"]),
        ([0.5, 0.79, 0.81], []),
        ([0.8, 0.4, 0.8], []),
        ([0.5], []),
        ([n / 50 for n in range(40)], ["rising"]),
        ([0.5] * 6 + [0.8, 0.6], []),
    ],
)
def test_a_score_is_still_rising_if_its_last_quarter_ends_well_above_the_rest(kinds, values, found):
    curve = [(100 * epoch - 1, value) for epoch, value in enumerate(values, 1)]
    assert kinds(curves={"val/matched_f1": curve}) == found


@pytest.mark.parametrize(("lag", "found"), [(0.009, []), (0.011, ["trails_raw"])])
def test_a_run_trails_raw_by_the_score_that_the_preset_raw_has_on_val(kinds, raw, lag, found):
    assert kinds(val={"matched_f1": raw.val["matched_f1"] - lag}) == found
    assert kinds(val={}, test={"matched_f1": raw.test["matched_f1"] - lag}) == found


def test_a_tracer_that_takes_no_raw_image_costs_only_that_comparison(kinds, raw, monkeypatch):
    monkeypatch.setattr(ArborTracer, "trace", lambda *_, threshold: None)
    parts = raw.protocol_parts | {"tracer": "another"}
    assert kinds(val={"matched_f1": 0}, protocol_parts=parts) == []


@pytest.mark.parametrize(
    ("last", "found"),
    [
        ({"voxels": 2000}, []),
        ({"voxels": 100}, ["collapsed"]),
        ({"voxels": 9000}, ["collapsed"]),
        ({"voxels": 1000, "failed_share": 1}, ["collapsed"]),
    ],
)
def test_labels_have_collapsed_if_the_last_are_unusable_or_of_another_size(kinds, last, found):
    rounds = [{"voxels_before": 1000, "failed_share": 1}, last]
    assert kinds(rounds=rounds, val={}, test={}) == found


def test_labels_may_grow_in_a_run_that_keeps_up_with_raw(kinds):
    assert kinds(rounds=[{"voxels_before": 1000, "voxels": 9000}]) == []


def test_a_debugging_run_has_no_findings(kinds):
    assert kinds(val={"matched_f1": 0}, debugging=["fast_dev_run"]) == []


def test_fit_prints_and_records_a_failure_with_its_advice(cli, flags, shallow, tmp_path):
    settings = shallow | {"model.threshold": 0.999, "trainer.max_epochs": 1}
    done = cli("fit", "--config", "waveunet", *flags(settings), "--out", tmp_path)
    (finding,) = read_result(tmp_path).findings
    assert (done.status, finding.kind) == (0, "empty")
    assert str(finding) in " ".join(done.out.split())
    assert "predicts nothing" in done.err
