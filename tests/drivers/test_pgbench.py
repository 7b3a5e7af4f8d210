import pytest

from harness import run


@pytest.mark.parametrize("protocol", ["simple", "extended", "prepared"])
def test_transfers_balance(postgres, proxy, protocol):
    pgbench = postgres.bin / "pgbench"
    run(pgbench, "--initialize", "--init-steps=dt", proxy.url)
    postgres.execute("""
        INSERT INTO pgbench_branches VALUES (1, 0);
        INSERT INTO pgbench_tellers SELECT i, 1, 0 FROM generate_series(1, 10) i""")
    # A thread each: pgbench blocks while it prepares, which would stall other clients mid-transaction.
    report = run(pgbench, "--no-vacuum", "-c6", "-j6", "-t25", f"--protocol={protocol}", proxy.url).stdout
    assert "processed: 150/150" in report
    [(rows, history, tellers, branches)] = postgres.execute("""
        SELECT count(*), sum(delta), (SELECT sum(tbalance) FROM pgbench_tellers),
               (SELECT sum(bbalance) FROM pgbench_branches) FROM pgbench_history""")
    assert rows == 150 and history == tellers == branches
