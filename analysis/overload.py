"""Calibration where it could lock a town up: at 1.2 times the demand. Each run's trip time, round by round."""

from common import RESULTS, arguments, load_case, print_table

import simroute

if __name__ == "__main__":
    asked = arguments(__doc__, ["city@1.2", "bologna_pasubio@1.2"])
    for case in asked.cases:
        out = RESULTS / "overload" / case
        table = simroute.calibrate(load_case(case), penetration="0,1", jobs=asked.jobs, out=out).table
        rows = []
        for rate, rate_rows in table.groupby("penetration"):
            times = rate_rows["simulated_time_s"]
            failed = rate_rows["failed_percent"]
            rows.append(
                {"case": case, "CAVs": f"{rate:.0%}", "trip times (s)": ", ".join(f"{time:.0f}" for time in times)}
                | {"worst setback (%)": f"{100 * ((times / times.cummin().shift()).max() - 1):.1f}"}
                | {"failed (%), first and worst later": f"{failed.iloc[0]:.1f}, {failed.iloc[1:].max():.1f}"}
            )
        print_table(rows)
