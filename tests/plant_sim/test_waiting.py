from itertools import count

from plant_sim import waiting


def test_a_lookout_that_has_not_paid_stays_off_for_a_while(monkeypatch, no_shortcuts):
    now, looks = [0.0], count()
    monkeypatch.setattr(waiting.time, "perf_counter", lambda: now[0] + 1)
    monkeypatch.setattr(waiting, "_give_way", lambda: now.__setitem__(0, now[0] + 1e-3))
    look_out = waiting.Lookout(lambda: next(looks) < 0)
    look_out()
    look_out()
    assert now[0] == 2e-3  # it gave up once, and did not try again
    now[0] = 0.1
    look_out()
    assert next(looks) == 4
