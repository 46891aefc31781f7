"""The settings of CLASSY, and the three presets."""

from dataclasses import dataclass

from classy_core.methods.base import DEFAULT_PRESET
from classy_core.settings import Settings, setting

EVERY_PIXEL = 10_000_000


# fmt: off
@dataclass(frozen=True)
class ClassySettings(Settings):
    detail: int = setting(
        10_000, "Detail",
        "The number of pixels on which splits are tested. Real classes are never quite normal, so more "
        "pixels give more clusters; this keeps their number from following the size of the scene.",
        low=100, high=EVERY_PIXEL, logarithmic=True, primary=True, group="Clusters",
    )
    max_clusters: int = setting(
        32, "Maximum clusters",
        "The search makes no more clusters than this, and the run says so if the pixels support more.",
        low=1, high=250, primary=True, group="Clusters",
    )
    prior_strength: float = setting(
        1.0, "Prior penalty",
        "Multiplies the penalty for one more cluster. Raise it for fewer clusters.",
        low=0, high=100, paper=1.0, primary=True, group="Clusters",
    )
    min_share: float = setting(
        0.0005, "Minimum share",
        "A cluster or subcluster with less than this share of the pixels is dropped.",
        low=0, high=0.5, paper=0.01, group="Clusters",
    )

    normality_level: float = setting(
        0.1, "Normality test level",
        "How often each skewness and kurtosis test may reject a truly normal cluster. "
        "A rejected cluster gets a split trial.",
        low=1e-12, high=1, logarithmic=True, group="Splits",
    )
    split_start: str = setting(
        "several", "Start of a split",
        "With moments, the subclusters match the cluster's skewness and kurtosis (eq. 23). With isodata, "
        "they start from two means, as at NASS. With several, the best of four starts is used.",
        choices=("several", "moments", "isodata"), paper="moments", group="Splits",
    )
    descent_steps: int = setting(
        4, "Descent steps", "Steps of steepest descent on the moment mismatch of eq. 23.",
        low=0, high=1000, group="Splits",
    )
    covariance_weight: float = setting(
        4.0, "Covariance weight", "α₁ in eq. 23: how much it matters to keep the parent's covariance.",
        low=0, high=100, group="Splits",
    )
    kurtosis_weight: float = setting(
        1.0, "Kurtosis weight", "α₂ in eq. 23: how much it matters to match the parent's kurtosis.",
        low=0, high=100, group="Splits",
    )
    skewness_weight: float = setting(
        1.0, "Skewness weight", "α₃ in eq. 23: how much it matters to match the parent's skewness.",
        low=0, high=100, group="Splits",
    )
    split_iterations: int = setting(
        12, "Initial iterations",
        "Likelihood iterations that two subclusters get on their parent's own pixels before their trial.",
        low=0, high=200, paper=0, group="Splits",
    )
    look_ahead: bool = setting(
        True, "Look-ahead",
        "Also try splits of one cluster into many. It finds classes in rows, grids and rings, which together "
        "look like one cloud.",
        paper=False, released=False, group="Splits",
    )
    exact_moments: bool = setting(
        True, "Exact moments",
        "Take skewness and kurtosis about the mean and covariance of the tested pixels. If this is off, "
        "running estimates are used, as in 1978, and normal clusters fail the tests far too often.",
        paper=False, released=False, group="Splits",
    )
    retest: bool = setting(
        True, "Retest",
        "A cluster that is still not normal gets a new split trial after one has failed. "
        "If this is off, its share must first change by 15%.",
        paper=True, released=False, group="Splits",
    )
    trial_depth: int = setting(
        1, "Depth of trials", "Above 1, subclusters on trial may have subclusters of their own.",
        low=1, high=3, group="Splits",
    )

    join_threshold: float = setting(
        16.0, "Join threshold",
        "Two clusters are considered for a join if their distance R (eq. 24) is below this.",
        low=0, high=1000, group="Joins",
    )
    join_variance_weight: float = setting(
        0.3, "Variance weight", "A in eq. 24: how much different variances count against a join.",
        low=0, high=10, paper=0.3, group="Joins",
    )
    join_size_weight: float = setting(
        0.18, "Size weight", "B in eq. 24: how readily a large cluster absorbs a small one.",
        low=0, high=10, paper=0.18, group="Joins",
    )
    join_trials: bool = setting(
        True, "Try joins first", "If this is off, close clusters are joined without a trial, as at NASS.",
        paper=True, group="Joins",
    )

    prior: str = setting(
        "parameters", "Prior",
        "The penalty can grow with a cluster's parameters, like BIC. "
        "The constant penalty of 1978, -ln C, gives too many clusters in many bands.",
        choices=("parameters", "constant"), paper="constant", group="Decisions",
    )
    small_sample_factor: float = setting(
        7.0, "Small-sample correction",
        "Small subclusters differ in shape by chance. The higher this is, the less such a difference counts "
        "for a split.",
        low=0, high=100, released=0.0, group="Decisions",
    )
    prior_bias: float = setting(
        1.0, "Constant prior: bias", "-ln γ, the part of -ln C that does not grow with the bands.",
        low=0, high=1000, paper=1.0, group="Decisions",
    )
    prior_per_band: float = setting(
        2.0, "Constant prior: per band", "The part of -ln C charged for each band.",
        low=0, high=1000, paper=2.0, group="Decisions",
    )
    ratio_level: float = setting(
        0.1, "Likelihood ratio level", "The error rate of the test that lets subclusters replace a parent.",
        low=1e-12, high=1, logarithmic=True, paper=0.01, released=0.01, group="Decisions",
    )
    min_tests: int = setting(
        1, "Minimum tests",
        "A trial stays open for at least this many tests, so that its candidates can converge.",
        low=1, high=100, released=1, group="Decisions",
    )
    rejection_margin: float = setting(
        50.0, "Rejection margin",
        "Subclusters are given up when their log likelihood is this far below their parent's.",
        low=0, high=10_000, group="Decisions",
    )
    difference_threshold: float = setting(
        0.0005, "Difference threshold",
        "Subclusters are given up when they differ from their parent by less than this per pixel (eq. 26) "
        "and the likelihood ratio is small.",
        low=0, high=1, group="Decisions",
    )
    small_ratio: float = setting(
        1.0, "Small likelihood ratio", "The log likelihood ratio below which the difference test applies.",
        low=0, high=100, group="Decisions",
    )
    best_first: bool = setting(
        True, "Best splits first",
        "Near the maximum, accept the splits with the highest ratios first; at the maximum, trade the "
        "cheapest join for a better split.",
        paper=False, released=False, group="Decisions",
    )
    second_opinions: bool = setting(
        True, "Extra trials",
        "Before finishing, try a split of every cluster, and repartition neighbours into one cluster more "
        "and one fewer.",
        paper=False, group="Decisions",
    )
    foresight: int = setting(
        10, "Projected passes",
        "A trial ends when this many more passes at its present rate would not change the decision. "
        "0 lets it run on, as in 1978.",
        low=0, high=1000, paper=0, group="Decisions",
    )

    scramble: bool = setting(
        True, "Scramble pixels",
        "Read the pixels in random order. In scan order, each field drags the clusters towards itself.",
        paper=True, group="Sequential phase",
    )
    sequential_passes: float = setting(
        1.0, "Sequential passes", "The most passes during which clusters are updated as the pixels arrive.",
        low=0, high=100, group="Sequential phase",
    )
    weight_threshold: float = setting(
        200.0, "First weight threshold", "A cluster is first tested when it has gathered this many pixels.",
        low=10, high=100_000, logarithmic=True, paper=200.0, group="Sequential phase",
    )
    threshold_growth: float = setting(
        1.15, "Threshold growth", "Each test multiplies the cluster's weight threshold by this.",
        low=1.01, high=10, group="Sequential phase",
    )
    forgetting: float = setting(
        0.7, "Forgetting", "The share of a cluster's old pixels that is forgotten at each test.",
        low=0, high=0.99, group="Sequential phase",
    )
    batch_growth: float = setting(
        0.3, "Batch size",
        "The pixels in one update, as a share of those read so far. The paper updates after every pixel.",
        low=0.001, high=1, logarithmic=True, group="Sequential phase",
    )

    max_passes: int = setting(
        150, "Maximum passes", "The search for clusters ends after this many passes at the latest.",
        low=1, high=10_000, logarithmic=True, paper=3, group="Whole passes",
    )
    max_rounds: int = setting(
        10_000, "Maximum rounds", "NASS's limit on large iterations: whole passes that end in tests.",
        low=1, high=10_000, logarithmic=True, group="Whole passes",
    )
    settled_change: float = setting(
        1.0, "Share change before tests",
        "Tests wait until no share changes by more than this fraction in a pass. NASS used 0.02 to 0.05; "
        "1 tests after every pass.",
        low=0.001, high=1, logarithmic=True, group="Whole passes",
    )
    fast_shares: bool = setting(
        True, "Accelerate shares", "Update shares by eq. 12, which is quicker where clusters overlap.",
        paper=True, group="Whole passes",
    )
    momentum: bool = setting(
        True, "Momentum", "Carry part of each pass's change over into the next.",
        paper=False, group="Whole passes",
    )
    polish_passes: int = setting(
        200, "Maximum polishing passes",
        "Passes over the whole sample once the number of clusters is fixed. Beyond five clusters the "
        "limit falls with the square of their number, down to 7% of this.",
        low=0, high=100_000, paper=0, group="Whole passes",
    )
    tolerance: float = setting(
        2e-7, "Polishing tolerance",
        "Polishing ends when a pass gains less log likelihood than this per pixel.",
        low=1e-10, high=0.01, logarithmic=True, group="Whole passes",
    )

    jitter: float = setting(
        0.5, "Jitter",
        "Noise added to rounded values while fitting, in rounding steps, so that no cluster collapses "
        "onto the grid of counts. Its variance is taken out of the result.",
        low=0, high=2, paper=0.0, group="Pixels",
    )
    max_dimensions: int = setting(
        24, "Maximum dimensions", "With more features, only the leading principal components count.",
        low=1, high=64, group="Pixels",
    )

    def unused(self) -> frozenset[str]:
        conditions = {
            "descent_steps covariance_weight kurtosis_weight skewness_weight": self.split_start == "isodata",
            "prior_bias prior_per_band": self.prior != "constant",
            "small_sample_factor": self.prior == "constant",
            "weight_threshold threshold_growth forgetting batch_growth": not self.has_sequential_phase,
            "tolerance": not self.polish_passes,
            "exact_moments": self.best_first,
        }
        return frozenset(name for names, holds in conditions.items() if holds for name in names.split())

    @property
    def has_sequential_phase(self) -> bool:
        return self.sequential_passes > 0 and self.max_passes > 1
# fmt: on


# What the paper leaves open was chosen on simulated segments, so that their classes are found.
_PAPER = ClassySettings(
    detail=EVERY_PIXEL,
    max_clusters=100,
    min_share=0.01,
    normality_level=0.01,
    split_start="moments",
    descent_steps=40,
    split_iterations=0,
    trial_depth=2,
    join_threshold=8.0,
    prior="constant",
    ratio_level=0.01,
    min_tests=3,
    difference_threshold=0.07,
    foresight=0,
    sequential_passes=2,
    threshold_growth=1.1,
    forgetting=0.95,
    batch_growth=0.03,
    max_passes=3,
    momentum=False,
    polish_passes=0,
    second_opinions=False,
    look_ahead=False,
    best_first=False,
    jitter=0,
)

PRESETS = {
    DEFAULT_PRESET: ClassySettings(),
    "1978": _PAPER,
    "nass": _PAPER.changed(
        {
            "split_start": "isodata",
            "split_iterations": 8,
            "join_threshold": 0.5,
            "join_trials": False,
            "scramble": False,
            "sequential_passes": 0,
            "max_passes": 300,
            "max_rounds": 12,
            "settled_change": 0.03,
            "retest": False,
            "exact_moments": False,
            "min_tests": 1,
            "difference_threshold": 0.004,
        }
    ),
}
