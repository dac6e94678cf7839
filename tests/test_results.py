import json

import made_up

import betimes


def test_every_result_has_a_plot_a_table_and_a_notebook_form(docks):
    docks, drift = (
        json.loads(json.dumps(docks).replace("south dock", "$\\\\x$<b>")),
        {"noise": {"reward": 1}},
    )
    orders, plan = betimes.example("orders.csv"), betimes.solve(docks)
    for result in (
        plan,
        betimes.decide(plan, ["gate"]),
        betimes.decide(plan, ["<b>"]),
        betimes.decide(plan, log=made_up.log([["gate"]])),
        betimes.evaluate(plan, []),
        betimes.check(plan, plan),
        betimes.sleep(plan, drift),
        betimes.refresh(plan, plan, drift),
        betimes.simulate(plan, drift, steps=9),
        betimes.solve_goals(plan),
        betimes.sensors(betimes.example("town.toml")),
        betimes.solve_arrays([0], [1], [1], cost=[1, 1], goal=1, reward=2),
        betimes.inspect(orders),
        betimes.backtest(orders, goal="Return", reward=30, cost="steps:base=6,increase=1"),
        betimes.report(plan),
    ):
        assert result.plot()._repr_png_().startswith(b"\x89PNG")
        assert result.table().shape == result.to_pandas().shape > (0, 0)
        assert "<b>" not in result._repr_html_()
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))
