import numpy as np

from skde.optimizers.papers.asr_focus import FocusedSearch


def failures(search, x, turns):
    """Return the points tried in some turns in which nothing succeeds."""
    tried = []
    for _ in range(turns):
        search.advance()
        while proposal := search.next_move(np.array(x)):
            tried.append(proposal[0].tolist())
            search.failed(*proposal[1:])
    return tried


def on_the_papers_range(bounded):
    return FocusedSearch(np.array([[-60.0], [100.0]]), np.array([True]), bounded)


def test_steps_follow_the_papers_example():
    tried = failures(on_the_papers_range(bounded=False), [0.0], 3)
    assert np.ravel(tried).tolist() == [80, -80, -40, 40, 20, -20]


def test_a_move_out_of_the_box_fails_untried():
    assert np.ravel(failures(on_the_papers_range(bounded=True), [0.0], 2)).tolist() == [80, -40, 40]


def test_a_step_that_does_not_fail_is_kept():
    search = on_the_papers_range(bounded=False)
    for start in (0.0, 80.0):
        search.advance()
        assert search.next_move(np.array([start]))[0] == start + 80
        assert search.next_move(np.array([start])) is None


def test_a_step_too_small_to_move_the_point_starts_again():
    tried = np.ravel(failures(on_the_papers_range(bounded=False), [1.0], 70)).tolist()
    assert 1.0 not in tried
    assert tried.count(81.0) == 2


def test_coordinates_take_turns_except_fixed_and_unordered_ones():
    box = np.array([[-1.0, 0.0, -1.0, -2.0], [1.0, 0.0, 1.0, 2.0]])
    search = FocusedSearch(box, np.array([True, True, False, True]), bounded=True)
    assert failures(search, [0.0] * 4, 3)[::2] == [[1, 0, 0, 0], [0, 0, 0, 2], [-0.5, 0, 0, 0]]
