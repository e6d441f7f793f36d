"""Tests the tests: breaks the source in one place at a time, and expects a test to fail.

`python -m benchmarks.mutations [WORD...]` takes the breaks whose file or name holds a word, or all.
With `--texts` it only checks that each break still fits the source. It works on a temporary copy.
"""

import argparse
import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from rtproc.numerics.jit import cache_folder
from tests.support.data import DATA, ROOT


class Break(NamedTuple):
    file: str
    """Within rtproc/."""
    name: str
    old: str
    new: str
    tests: str
    """A file within tests/, and words of the names of its tests."""


# fmt: off
BREAKS = [
    Break("estimators/clock/phase.py", "the phase keeps the drift of the summed steps",
          "summed_m + correction_m", "summed_m",
          "estimators/test_clock_phase.py igs_clock"),
    Break("corrections/time_scale.py", "the time scale's step has the wrong sign",
          "return -median_m", "return median_m",
          "app/test_time_clock.py step_of_the_time_scale"),
    Break("gnss/delays.py", "the reference's delay is subtracted",
          "self.cable_ns - self.reference_ns", "self.cable_ns + self.reference_ns",
          "estimators/test_clock_phase.py each_system"),
    Break("estimators/phase/phase_clock.py", "a moved antenna stays held",
          "return rejected > _MOVED_SHARE * phases", "return False",
          "estimators/test_clock_phase.py is_moved"),
    Break("formats/chrony.py", "chrony's offset has the wrong sign",
          "(true_ns - host_us * 1000)", "(host_us * 1000 - true_ns)",
          "streams/test_chrony.py true_utc"),
    Break("engine/vouching.py", "the time feed waits for the slow detectors",
          "in (self._close_look, self._interference)", "in (self._interference,)",
          "streams/test_chrony.py onset"),
    Break("formats/broadcast/time_offsets.py", "GLONASS's offsets have tau's sign",
          "-taus_s[scale]", "taus_s[scale]",
          "formats/test_time_offsets.py ranges_show"),
    Break("numerics/kalman.py", "a measurement adds uncertainty",
          "row[place] -= factor", "row[place] += factor",
          "corrections/test_ssr.py simulated_glonass falls_back"),
    Break("numerics/sparse_kalman.py", "an equation misses the earlier ones of its group",
          "for earlier in range(number):", "for earlier in range(0):",
          "numerics/test_sparse_kalman.py textbooks"),
    Break("numerics/stability.py", "differences reach across a break",
          "first_s[room[:-span] < span] = np.nan", "first_s[room[:-span] < 0] = np.nan",
          "numerics/test_stability.py across_a_break"),
    Break("numerics/stability_rows.py", "flicker phase noise passes for white",
          "return ratio > math.sqrt(flicker_ratio / span)", "return ratio > 1.0",
          "numerics/test_stability.py two_intervals_in_three"),
    Break("estimators/clock/stability.py", "the running MTIE sees no rise from block to block",
          "phase_m - earlier_low_m, earlier_high_m", "0.0, earlier_high_m",
          "estimators/test_running_stability.py those_of_the_whole"),
    Break("numerics/lambda_method.py", "any best candidate is accepted",
          "problem.fixed += failure <= rate", "problem.fixed += failure <= 1.0",
          "numerics/test_lambda_method.py failure_rate"),
    Break("estimators/phase/filter.py", "the ionosphere delays the phase",
          "-carrier.ionosphere_factor if is_phase", "carrier.ionosphere_factor if is_phase",
          "estimators/test_ppp.py one_frequency"),
    Break("estimators/phase/filter.py", "a phase that has slipped keeps its ambiguity",
          "book.restart(states, own.carriers[source.carrier].ambiguity)", "pass",
          "estimators/test_phase_filter.py slip_that_reaches"),
    Break("estimators/phase/integer_problem.py", "GLONASS's code-phase bias is taken to be nil",
          "add_term(cycles, bias, reference_per_m - per_m)", "add_term(cycles, bias, 0.0)",
          "estimators/test_rtk.py glonass_alone"),
    Break("estimators/phase/fixing.py", "no integer is held",
          "        _hold(own, result)", "        pass",
          "estimators/test_phase_filter.py last_integers"),
    Break("estimators/phase/fading.py", "trees go unnoticed",
          "_USUAL_DB, _DEEPEST_DB = 2.0,", "_USUAL_DB, _DEEPEST_DB = 50.0,",
          "estimators/test_rtk.py trees each_baseline"),
    Break("estimators/phase/undifferenced.py", "a phase bias is added",
          "carrier.phase_m -= delay.delay_m", "carrier.phase_m += delay.delay_m",
          "estimators/test_ppp.py half_its_time"),
    Break("frontend/phase_delays.py", "the antennas' part of a phase bias has the wrong sign",
          "shift_m += 2.0 *", "shift_m -= 2.0 *",
          "frontend/test_phase_delays.py test"),
    Break("batch/calibration/baseline/carry_over.py", "the base's calibration is subtracted",
          "bias_m += share", "bias_m -= share",
          "batch/test_baseline_calibration.py test"),
    Break("numerics/statistics.py", "a minority is a consensus",
          "2 * agreeing > count", "4 * agreeing > count",
          "numerics/test_statistics.py consensus"),
    Break("gnss/time.py", "the last leap second comes late",
          "(2017, 1),", "(2017, 7),",
          "gnss/test_time.py leap_seconds"),
    Break("formats/framing.py", "RTCM's CRC is ignored",
          "crc24q(data, start, end) == 0", "crc24q(data, start, end) >= 0",
          "formats/test_rtcm.py damaged_frame"),
    Break("formats/framing.py", "half of UBX's checksum is ignored",
          " and second == data[end - 1]", "",
          "formats/test_framing.py UBX"),
    Break("formats/framing.py", "SBF's CRC is ignored",
          "sbf_crc(data, start + 4, end) == stated", "stated >= 0",
          "formats/test_framing.py SBF"),
    Break("formats/framing.py", "NMEA's checksum is ignored",
          "stated == checksum", "stated >= 0",
          "formats/test_framing.py NMEA"),
    Break("formats/rtcm/msm.py", "the sign of MSM's Doppler",
          "doppler_hz = -rate_m_s", "doppler_hz = rate_m_s",
          "formats/test_rtcm.py msm7_keeps"),
    Break("formats/rtcm/ssr.py", "the scale of SSR's along-track offset",
          '20, "signed", 4e-4', '20, "signed", 1e-4',
          "corrections/test_ssr.py fields_equal"),
    Break("formats/rtcm/ssr.py", "the sign of SSR's code bias",
          '-bias["bias_m"]', 'bias["bias_m"]',
          "corrections/test_ssr.py fields_equal"),
    Break("formats/ubx/observations.py", "the half cycle of geostationary BeiDou",
          "row.phase_cycles += 0.5", "row.phase_cycles += 0.0",
          "formats/test_ubx_phases.py geostationary"),
    Break("formats/sbf/observations.py", "the offset of SBF's signal strength",
          "1 <= number <= 2 else 10.0", "1 <= number <= 1 else 10.0",
          "formats/test_receivers.py every_sbf_signal"),
    Break("formats/checkpoint.py", "a later release's checkpoint is used",
          "if version > FORMAT_VERSION", "if version > 99",
          "engine/test_resumption.py later_releases"),
    Break("formats/products/erp_writer.py", "the sign of the length of day",
          "-per_day[2]", "per_day[2]",
          "batch/orbits/test_estimation.py simulated_network"),
    Break("formats/products/sp3_writer.py", "SP3's accuracy is rounded down",
          "math.ceil(min(math.log2", "math.floor(min(math.log2",
          "formats/test_orbit_writers.py sp3_is_read_back"),
    Break("formats/products/bias_writer.py", "biases are written in metres",
          "{bias_m / NANOSECOND_M:21.4f}", "{bias_m:21.4f}",
          "formats/test_product_writers.py columns_of_a_real"),
    Break("orbits/kepler.py", "the sign of the clock's relativity",
          "-2.0 * math.sqrt(gravity", "2.0 * math.sqrt(gravity",
          "orbits/test_broadcast.py five_systems"),
    Break("orbits/glonass.py", "the sign of the Moon's pull on GLONASS",
          "position[2] + tidal[2]", "position[2] - tidal[2]",
          "orbits/test_broadcast.py five_systems"),
    Break("orbits/forces.py", "the Earth casts no shadow",
          "_ZERO, RADIUS_M) < 4.0", "_ZERO, RADIUS_M) < -1e9",
          "orbits/test_dynamics.py eclipse"),
    Break("atmosphere/troposphere.py", "the south has the north's seasons",
          "else 211.0", "else 28.0",
          "atmosphere/test_models.py troposphere"),
    Break("corrections/ssr.py", "the sign of SSR's orbit correction",
          "position_m, -offset_m, direction", "position_m, offset_m, direction",
          "corrections/test_ssr.py real_corrected"),
    Break("corrections/ssr.py", "SSR lasts ten times as long",
          "= 90.0, 10.0", "= 900.0, 10.0",
          "corrections/test_ssr.py falls_back"),
    Break("corrections/tides.py", "the sign of the pole tide",
          "-0.033 * math.sin", "0.033 * math.sin",
          "corrections/test_tides.py wobble"),
    Break("corrections/attitude.py", "the sign of the phase wind-up",
          "math.atan2(-dot(sight", "math.atan2(dot(sight",
          "corrections/test_products.py days_survey"),
    Break("corrections/sbas/grid.py", "SBAS's grid lasts twice as long",
          "DELAY_TIMEOUT_S = 600.0", "DELAY_TIMEOUT_S = 1200.0",
          "corrections/test_sbas_grid.py grid_serves"),
    Break("corrections/sbas/ranges.py", "the sign of SBAS's fast correction",
          "clock_m + data.fast_m", "clock_m - data.fast_m",
          "corrections/test_sbas_rules.py correction_and_its_bound"),
    Break("frontend/smoothing.py", "smoothing takes half the divergence",
          "2.0 * ionosphere_factor", "1.0 * ionosphere_factor",
          "frontend/test_smoothing.py without_divergence"),
    Break("frontend/slips/lock.py", "the receiver's loss of lock is ignored",
          "if (observation.indicators | arc.indicators) & LOSS_OF_LOCK:", "if arc.seen_ns < 0:",
          "frontend/test_slips.py is_believed"),
    Break("estimators/tec/content.py", "the sign of TEC's bias",
          "- arc.bias_tecu", "+ arc.bias_tecu",
          "estimators/test_tec.py self_calibrated"),
    Break("estimators/code_position/raim.py", "a fault must be ten times as costly",
          "_PLAUSIBLE_COST = 18.0", "_PLAUSIBLE_COST = 180.0",
          "estimators/test_positions.py faulty_satellite"),
    Break("estimators/code_position/raim.py", "RAIM's interval is half as wide",
          "BOUND_SIGMAS = 4.0", "BOUND_SIGMAS = 2.0",
          "estimators/test_raim.py interval"),
    Break("estimators/code_position/weighting.py", "the sign of a band's offset",
          "code.value_m - offset.offset_m", "code.value_m + offset.offset_m",
          "estimators/test_weighting.py receivers_delay"),
    Break("estimators/velocity/doppler.py", "the sign of a satellite's velocity",
          "rate_m_s = dot(load", "rate_m_s = -0.5 * dot(load",
          "estimators/test_velocity.py doppler_alone"),
    Break("estimators/code_position/protection.py", "the vertical protection level is too small",
          "6.18, 5.33", "6.18, 4.33",
          "estimators/test_protection_levels.py bounds_carried"),
    Break("engine/resumption.py", "a checkpoint never grows old",
          "= 30 * DAY_NS", "= 3000 * DAY_NS",
          "engine/test_resumption.py not_belong"),
    Break("engine/time_tags.py", "two wrong time tags are a lasting step",
          "LASTING_EPOCHS = 5", "LASTING_EPOCHS = 2",
          "engine/test_time_tags.py only_the_misdated"),
    Break("engine/survey_in.py", "an antenna may move 40 m unnoticed",
          "= 10, 300, 4.0", "= 10, 300, 40.0",
          "streams/test_storage.py survey_is_saved"),
    Break("streams/live.py", "a silent link is never given up",
          "SILENCE_LIMIT_S = 25.0", "SILENCE_LIMIT_S = 2500.0",
          "streams/test_sources.py hangs_up_stalls"),
    Break("streams/links.py", "a refused login is repeated at once",
          "_REFUSED_DELAY_S if refused else _FIRST_DELAY_S", "_FIRST_DELAY_S",
          "streams/test_ntrip.py back_off wrong_mountpoint"),
    Break("streams/retention.py", "a file in use is deleted",
          "file.path not in busy and (is_expired", "(is_expired",
          "streams/test_retention.py only_our_finished"),
    Break("streams/retention.py", "the receiver's date alone deletes a file",
          "changed_unix_s <= days * _DAY_S", "changed_unix_s <= -days * _DAY_S",
          "streams/test_retention.py one_clock_alone"),
    Break("streams/folder_lock.py", "two runs share a folder",
          "else fcntl.LOCK_EX", "else fcntl.LOCK_SH",
          "streams/test_disk_trouble.py second_process"),
    Break("streams/file_allowance.py", "a jumping date makes any number of files",
          "return self._balance_ns >= EARNED_IN_NS", "return self._balance_ns >= 0",
          "streams/test_disk_trouble.py keeps_jumping"),
    Break("streams/documents.py", "a full disk leaves half a line",
          "-written, os.SEEK_END", "0, os.SEEK_END",
          "streams/test_storage.py nothing_can_be_written"),
    Break("streams/outlets/caster.py", "the caster takes any login",
          "hmac.compare_digest(login, each)", "login",
          "streams/test_consumers.py each_kind_of_caller"),
    Break("monitor/alarms.py", "alarms have no hysteresis",
          "_LONGEST_STEP_S = 0.8,", "_LONGEST_STEP_S = 1.0,",
          "monitor/test_alarms.py hysteresis"),
    Break("monitor/server.py", "the page takes any token",
          'hmac.compare_digest(each.encode(errors="replace"), self._token.encode())', "each",
          "monitor/test_page.py token_closes"),
    Break("batch/calibration/estimate.py", "the sign of the calibrated biases",
          "return centring @ covariance_m2 @ own", "return -centring @ covariance_m2 @ own",
          "batch/test_calibration.py finds_biases_and_groups"),
    Break("batch/repair/filling.py", "gaps are filled unasked",
          "not self._wanted[is_burst] or ", "",
          "batch/test_repair.py asked_for_apart"),
    Break("batch/ionosphere/levelling.py", "levelling runs on over a slip",
          "tracks.arcs[usable, second]) > 0", "tracks.arcs[usable, second]) < 0",
          "batch/ionosphere/test_levelling.py side_of_a_slip"),
    Break("batch/ionosphere/levelling.py", "levelling keeps wild codes",
          "_OUTLIER_SIGMAS = 4.0", "_OUTLIER_SIGMAS = 4e9",
          "batch/ionosphere/test_levelling.py wild_codes"),
    Break("batch/ionosphere/station.py", "the sign of a link's bias",
          "-1.0 / per_tecu_m", "1.0 / per_tecu_m",
          "batch/ionosphere/test_estimate.py simulated_network"),
    Break("batch/ionosphere/gridding.py", "a map has negative TEC",
          "np.maximum(tecu, 0.0)", "tecu",
          "batch/ionosphere/test_estimate.py nine_real"),
    Break("batch/orbits/helmert.py", "the sign of the reported rotations",
          "[1e3, _MILLIARCSECONDS", "[1e3, -_MILLIARCSECONDS",
          "batch/orbits/test_comparison.py helmert"),
    Break("batch/orbits/weighting.py", "a combination keeps outliers",
          "_OUTLIER_FACTOR = 6.0", "_OUTLIER_FACTOR = 600.0",
          "batch/orbits/test_weighting.py half_a_metre"),
    Break("batch/orbits/ambiguities.py", "any ambiguity is fixed",
          "_NARROW_LIMIT_CYCLES = 0.3, 0.2", "_NARROW_LIMIT_CYCLES = 0.5, 0.5",
          "batch/orbits/test_ambiguities.py stays_free"),
    Break("batch/orbits/clock_prediction.py", "a clock that ended long ago is predicted",
          "_STALEST_NS = 12 * HOUR_NS", "_STALEST_NS = 120 * HOUR_NS",
          "batch/orbits/test_prediction.py clocks_survive"),
    Break("batch/cycle/publishing.py", "orbits without a prediction are published",
          "series.times_ns > start_ns + DAY_NS", "series.times_ns > start_ns",
          "app/test_cycle.py end_with_the_window"),
    Break("app/station/systemd.py", "the watchdog is fed too late",
          "/ 3e6", "/ 3e5",
          "app/test_systemd.py at_least_twice"),
    Break("monitor/report/file_sets.py", "a run of another place joins the report",
          "apart_m > _SAME_PLACE_M + travel_m", "apart_m > 10 * _SAME_PLACE_M + travel_m",
          "monitor/test_report_verdict.py other_data"),
    Break("monitor/report/accuracy.py", "the offset from the marker has the wrong side",
          "int(value_m < 0)", "int(value_m > 0)",
          "monitor/test_report_verdict.py off_its_marker"),
    Break("engine/measured.py", "a shorter lock time is no loss of lock",
          "row.lock_time_s < max(lock.lock_time_s, least_s)", "row.lock_time_s < least_s",
          "app/test_convert.py every_value"),
    Break("formats/bulk/epochs.py", "a run of RTCM epochs goes on through a gap",
          "if not (is_in_step and 4 <= level", "if not (4 <= level",
          "formats/test_bulk.py losses"),
    Break("formats/rinex/compact_writer.py", "Compact RINEX goes on through a gap",
          "series.last_epoch == epoch - 1, value", "series.last_epoch > 0, value",
          "formats/test_rinex_copies.py hatanakas"),
    Break("streams/rinex_archive/navigation_series.py", "a new file lacks the ephemerides in use",
          "                file.add(entry)", "                pass",
          "formats/test_rinex_copies.py hourly_navigation"),
    Break("engine/descriptions.py", "a standby describes the station",
          "for facts in reversed(own):", "for facts in own[:0]:",
          "app/test_convert_stations.py standby"),
    Break("formats/rtcm/continuity.py", "a loss of lock between sent epochs is forgotten",
          "arc.is_broken |= row.indicators", "arc.is_broken = row.indicators",
          "formats/test_base_stream.py reaches_the_rover"),
    Break("estimators/cggtts/model.py", "a CGGTTS track lacks the Sagnac effect",
          "distance_m + sagnac_m -", "distance_m -",
          "estimators/test_cggtts_tracks.py rtklib"),
    Break("engine/cggtts/station.py", "a CGGTTS track gains its channel bias twice over",
          "biases_m += _channel_biases_m(", "biases_m -= _channel_biases_m(",
          "estimators/test_cggtts_tracks.py other_hours"),
    Break("formats/cggtts/day_file.py", "CGGTTS tracks go under another header",
          "if own != other and name not in", "if own != other and name in",
          "formats/test_cggtts_writer.py headers_differ"),
    Break("batch/timing/link/views.py", "a link in common view adds the two clocks",
          'tracks["refsys_ns"] -= second', 'tracks["refsys_ns"] += second',
          "batch/test_link.py shared_satellites"),
    Break("batch/timing/link/frequency.py", "a link's errors are taken as independent",
          "/ sizes) + ratio * walk", "/ sizes) + 0.0 * walk",
          "batch/test_link_statistics.py sigma_covers"),
    Break("formats/cggtts/reader.py", "a link takes a REFSYS of 999.9 ns for no value",
          "_tenths(refsys, 10)", "_tenths(refsys, 4)",
          "formats/test_cggtts_reader.py only_nines"),
]
# fmt: on


def misfit(each):
    """Why a break no longer fits the source, or nothing."""
    source, tests = ROOT / "rtproc" / each.file, ROOT / "tests" / each.tests.split()[0]
    if not (source.is_file() and tests.is_file()):
        return "a file is gone"
    names = re.findall(r"(?m)^def (test_\w+)", tests.read_text())
    for word in each.tests.split()[1:]:
        is_a_case = word.isupper() and word in tests.read_text()
        if not (is_a_case or any(word in name for name in names)):
            return f"no test has {word} in its name"
    count = source.read_text().count(each.old)
    return "" if count == 1 else f"its old text occurs {count} times"


class Copy:
    """Of the project and of the kernel cache, which is spared the broken kernels."""

    def __init__(self, folder):
        self._root, self._cache = folder / "project", folder / "cache"
        shutil.copytree(ROOT, self._root, ignore=shutil.ignore_patterns(".*", "__pycache__"))
        (folder / "shared").symlink_to(DATA.parent)
        if cache_folder().is_dir():
            shutil.copytree(cache_folder(), self._cache)

    @contextlib.contextmanager
    def broken(self, each):
        path = self._root / "rtproc" / each.file
        sound = path.read_text()
        path.write_text(sound.replace(each.old, each.new))
        try:
            yield
        finally:
            path.write_text(sound)

    def failure(self, tests, *options):
        """The first test that fails and why, or nothing."""
        file, *words = tests.split()
        command = [sys.executable, "-m", "pytest", f"tests/{file}", "-k", " or ".join(words)]
        environment = {
            "CI": "true",  # A skip is then a failure.
            "COLUMNS": "200",
            "PYTHONDONTWRITEBYTECODE": "1",  # It misses an edit of equal length within a second.
            "PYTHONPATH": str(self._root),
            "RTPROC_CACHE_DIR": str(self._cache),
        }
        done = subprocess.run(
            [*command, "--exitfirst", "--tb=no", *options],
            cwd=self._root,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
        if done.returncode > 1:
            sys.exit(f"The tests {tests} could not run:\n{done.stdout}{done.stderr}")
        return re.search("(?m)^(?:FAILED|ERROR) (.*)", done.stdout)[1] if done.returncode else ""


def count_survivors(breaks, copy):
    for tests in dict.fromkeys(each.tests for each in breaks):
        if failure := copy.failure(tests):
            sys.exit(f"A test fails without any break: {failure}")
    survivors = 0
    for each in breaks:
        with copy.broken(each):
            failure = copy.failure(each.tests, "--no-warm-up")
        print(f"{each.file}: {each.name}\n    {failure or 'SURVIVED'}", flush=True)
        survivors += not failure
    return survivors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--texts", action="store_true")
    given = parser.parse_args()
    breaks = [
        each for each in BREAKS if any(word in f"{each.file} {each.name}" for word in given.words)
    ]
    if not breaks:
        sys.exit("No break has such a word in its file or name.")
    if misfits := [f"{each.file}: {each.name}: {why}" for each in breaks if (why := misfit(each))]:
        sys.exit("\n".join(misfits))
    if given.texts:
        print(f"All {len(breaks)} breaks fit the source.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        survivors = count_survivors(breaks, Copy(Path(scratch)))
    print(f"{len(breaks) - survivors} of {len(breaks)} breaks failed a test.")
    sys.exit(bool(survivors))


if __name__ == "__main__":
    main()
