from benchmarks.sequences import watch
from budgetlab.inference.sequence import block_ends
from budgetlab.simulation.generator import Recipe, generate_market


def test_the_confidence_sequence_rarely_misses_however_often_one_looks():
    missed, _ = watch(*generate_market(Recipe(3000, 10, lift=1), 0), runs=300)
    assert missed <= 0.05


def test_the_confidence_sequence_finds_an_effect_early():
    _, stopped_at = watch(*generate_market(Recipe(3000, 10), 0), runs=30)
    assert stopped_at < 0.2


def test_earlier_looks_do_not_move_as_items_arrive():
    early, late = block_ends(10_000, 4321), block_ends(10_000, 25_000)
    assert early[-1] == 4321
    assert early[:-1].tolist() == late[: len(early) - 1].tolist()
    assert 100 <= len(block_ends(10_000, 10_000)) <= 105
