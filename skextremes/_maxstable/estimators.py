"""The five max-stable estimators, and the Gaussian copula that is their alternative."""

from collections.abc import Hashable

from .._checks import check_choice, check_number
from .._typing import Covariates, Seed
from .base import MaxStableEstimator
from .correlation import CORRELATIONS, SMOOTHEST_POWER
from .models import LARGEST_DF

#: A fixed sigma2 may exceed the bound on a fitted one, but beyond this it can only be a mistake.
_LARGEST_FIXED_SIGMA2 = 1e6


def _fixed(name: str, value: float | None, high: float, ends: str = "(]") -> float | None:
    """Check a value at which a parameter is held, from 0 to `high`. None means it is estimated."""
    return None if value is None else check_number(name, value, 0, high, ends)


def _correlation_options(
    correlation: str, smoothness: float | None, nugget: float | None
) -> dict[str, object]:
    check_choice("correlation", correlation, CORRELATIONS)
    return {
        "correlation": correlation,
        "smoothness": _fixed("smoothness", smoothness, CORRELATIONS[correlation].smoothest),
        "nugget": _fixed("nugget", nugget, 1, "[)"),
    }


class MaxStableSmith(MaxStableEstimator):
    r"""Smith's max-stable process of Gaussian-shaped storms, fitted by pairwise likelihood.

    It describes how the block maxima of different places depend on each other, as if each came from
    the largest of many storms with the same elliptical profile. Those storms are too smooth for
    most data, so try `BrownResnick` first.

    Read more in the :doc:`user guide </max-stable>`.

    Parameters
    ----------
    location : None, "all", label, term or list, default="all"
        The covariates of the location parameter. Give one column label, one term
        (`~skextremes.Linear`, `~skextremes.Smooth`, `~skextremes.Surface` or `~skextremes.Random`),
        or a list of labels, column positions and terms. A numeric column has a linear effect, and a
        categorical column has one effect for each level. A column of text is taken as categorical
        only if it is named. None makes the location constant. ``"all"`` takes every column of ``X``
        except ``site``, ``block`` and the columns of random terms, so the coordinates are included.
        Site-wise margins take no smooth or random terms, and skip columns that are constant within
        a site.
    scale : None, "all", label, term or list, default=None
        The covariates of the scale parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. They act on the logarithm of the scale, unless
        ``scale_link="identity"``. None makes the scale constant.
    shape : None, "all", label, term or list, default=None
        The covariates of the shape parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. None makes the shape constant, which is usual because the shape is
        hard to estimate.
    coords : list of labels or int, default=None
        The columns of ``X``, by label or position, that hold the coordinates of each row's site.
        None takes the first two columns other than ``site`` and ``block``.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. It names them in
        messages and in site-wise margins. With None, sites are known by their coordinates.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Sites form pairs within a block, so it should always be set: with None only the
        margins are fitted, with a warning.
    metric : {"euclidean", "haversine"}, default="euclidean"
        How distances are measured. ``"euclidean"`` gives them in the units of the coordinates.
        ``"haversine"`` takes longitude and latitude in degrees, in that order unless their names
        say otherwise, and gives kilometres. The model then uses chords through the Earth, which
        keep it valid, or if it is anisotropic an azimuthal equidistant projection about the
        centroid of the sites.
    scale_link : {"log", "identity"}, default="log"
        Whether the covariates of the scale act on its logarithm, which keeps it positive, or on the
        scale itself.
    isotropic : bool, default=False
        Whether the storms are circular, so that their covariance matrix is ``cov11`` times the
        identity. If False, which needs two coordinates, they are ellipses of any elongation and
        direction.
    margins : {"joint", "sitewise", "frechet"}, default="joint"
        How the GEV distribution at each site is fitted.

        - ``"joint"`` fits one model of the margins, with the covariates given, together with the
          dependence. It can predict at ungauged places.
        - ``"sitewise"`` first fits each site on its own and then fits the dependence, whose errors
          allow for the first step. It predicts only at the fitted sites.
        - ``"frechet"`` fits no margins, and takes ``y`` to be unit Fréchet already.
    max_distance : float, default=None
        The greatest distance between two sites whose pair enters the fit, in the units of
        ``metric``. It makes a large network faster to fit. None uses all pairs, as `score` always
        does.
    minima : bool, default=False
        Whether ``y`` holds minima rather than maxima. If True, ``-y`` follows the GEV distribution,
        the location is still reported with the sign of ``y``, and a return level is the value that
        is undercut once per return period. It must be False with ``margins="frechet"``.
    handle_unknown : {"error", "average"}, default="error"
        What a categorical covariate does with a label that is missing, or that `fit` did not see.
        ``"average"`` gives it the average effect of the labels, weighted by their rows, and its
        interval is that of this average. With ``"error"`` a prediction refuses it, though a score
        takes the average for an unseen label, with a warning.
    return_period : float, default=2
        The return period of the level that `predict` gives, unless the call names another. It does
        not change the fit. Set it so that tools which call ``predict(X)``, such as
        ``cross_val_predict``, ``partial_dependence`` and scikit-learn's scorers, work on that
        level.
    max_iter : int, default=100
        The largest number of Newton iterations in one search for the maximum.
    tol : float, default=1e-6
        The tolerance of the search. It has converged when a further Newton step would raise the
        log-likelihood by less than ``tol / 2``.
    n_jobs : int, default=None
        The number of threads for the sums over pairs, and for intervals. None means one, and -1
        means one for each processor.
    progress : bool, default=False
        Whether to show the progress of each pass over the pairs during `fit`.
    random_state : int, Generator or RandomState, default=None
        The seed for bootstrap intervals, `sample` and `exceedance_probability`, unless the call
        gives its own. Pass an int for the same result at every call.

    Attributes
    ----------
    params_ : ndarray of shape (n_params,)
        The estimated parameters of the margins, and then those of the dependence that are not
        fixed. These are ``cov11``, ``cov12`` and ``cov22``, the entries of the storms' covariance
        matrix in squared units of distance, or ``cov11`` alone if the model is isotropic.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each entry of ``params_``. A constant parameter has its plain name, such as
        ``scale``. A parameter with covariates has a coefficient for each, on the scale of its link,
        such as ``log_scale:intercept`` and ``log_scale:year``. With site-wise margins, the name of
        a site's own parameter ends with the site, as in ``location[CH01]``.
    sites_ : ndarray of shape (n_sites,)
        The labels of the sites that were fitted, or without ``site`` their coordinates. It is
        defined only with ``margins="sitewise"``.
    unfitted_sites_ : ndarray of shape (n_unfitted_sites,)
        The sites that were set aside, because their record is too short or constant, or its
        likelihood has no maximum. They predict NaN. It is defined only with ``margins="sitewise"``.
    naive_cov_ : ndarray of shape (n_params, n_params)
        The inverse of the information in the pairwise likelihood. Every value enters many pairs, so
        this is too small, and is not a valid covariance.
    sandwich_cov_ : ndarray of shape (n_params, n_params)
        The covariance of ``params_``, which allows for the dependence between pairs. It is NaN for
        a parameter that is on a bound or is not identified, of which `fit` warns.
    log_likelihood_ : float
        The pairwise log-likelihood at the estimate: the sum of the log densities of all the pairs
        that were fitted.
    aic_ : float
        Akaike's criterion does not apply to a pairwise likelihood, so this raises an AttributeError
        unless ``block`` is None. Use ``tic_``.
    bic_ : float
        The Bayesian criterion does not apply to a pairwise likelihood, so this raises an
        AttributeError unless ``block`` is None. Use ``tic_``.
    tic_ : float
        Takeuchi's information criterion, by which max-stable models of the same pairs can be
        compared. Lower is better.
    edf_ : dict of str to float
        The effective degrees of freedom of each intercept and term, under keys such as
        ``"location:intercept"`` and ``"location:s(year)"``. An unpenalised straight line has 1, and
        a smooth or random term has more the less it is shrunk. They are those of the margins fitted
        as if rows were independent, which is the fit that chooses the smoothing.
    smoothing_ : dict of str to ndarray
        The strength of the penalty on each smooth or random term, under the keys of ``edf_``, with
        one value for each column of a surface or each curve that is smoothed apart. For a random
        term it is the reciprocal of the variance of the effects, for standardised ``y``. It is
        empty if the model has no such terms.
    converged_ : bool
        Whether the estimate is a maximum of the pairwise likelihood, within the bounds of the
        dependence parameters. If it is not, standard errors and intervals are NaN, and ``doubts_``
        gives the cause.
    n_iter_ : int
        The number of Newton iterations that the search took.
    doubts_ : tuple of str
        A sentence for each reason to distrust the fit, with a remedy. It is empty if no check found
        a fault. `fit` also gives the doubts as one `~skextremes.exceptions.DoubtfulFitWarning`. See
        :doc:`/doubts`.
    feature_importances_ : ndarray of shape (n_columns,)
        Each column's share of the effect that the covariates have on the predicted distribution.
        The shares sum to 1, unless the model uses no column.
    n_features_in_ : int
        The number of columns of the ``X`` given to `fit`, or 0 if that was None.
    feature_names_in_ : ndarray of str of shape (n_columns,)
        The labels of those columns. It is defined only if ``X`` has column labels that are all
        strings.

    See Also
    --------
    BrownResnick : A max-stable process with rougher storms, which suits most data.
    skextremes.plotting.ExtremalCoefficientDisplay : Compare the fitted dependence with the data.

    Notes
    -----
    With the covariance matrix :math:`\Sigma` and the standard normal distribution function
    :math:`\Phi`, the extremal coefficient at the lag :math:`h` is

    .. math::

        \theta(h) = 2 \Phi(a / 2), \qquad a^2 = h^\top \Sigma^{-1} h.

    The margins are GEV, and a positive shape is a heavy tail. The fit maximises the pairwise
    likelihood: the sum of the bivariate log densities of every pair of sites observed in the same
    block.

    References
    ----------
    The model is that of Smith (1990), and its fit that of Padoan, Ribatet and Sisson (2010). The
    :doc:`bibliography </bibliography>` has the full entries.

    Examples
    --------
    >>> from skextremes import MaxStableSmith
    >>> from skextremes.datasets import make_max_stable
    >>> X, y = make_max_stable(n_sites=10, model="smith", random_state=0)
    >>> model = MaxStableSmith(site="station", block="year").fit(X, y)
    >>> model.param_names_[-3:].tolist()
    ['cov11', 'cov12', 'cov22']
    >>> model.extremal_coefficient([[0, 0], [20, 0], [500, 0]]).round(1)
    array([1. , 1.4, 2. ])
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        coords: Covariates = None,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        scale_link: str = "log",
        isotropic: bool = False,
        margins: str = "joint",
        max_distance: float | None = None,
        minima: bool = False,
        handle_unknown: str = "error",
        return_period: float = 2,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.location, self.scale, self.shape = location, scale, shape
        self.coords, self.site, self.block, self.metric = coords, site, block, metric
        self.scale_link, self.margins, self.max_distance = scale_link, margins, max_distance
        self.handle_unknown, self.return_period = handle_unknown, return_period
        self.max_iter, self.tol, self.n_jobs = max_iter, tol, n_jobs
        self.minima, self.progress, self.random_state = minima, progress, random_state
        self.isotropic = isotropic

    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        return "smith", {}


class GeometricGaussian(MaxStableEstimator):
    r"""The geometric Gaussian max-stable process, fitted by pairwise likelihood.

    It describes how the block maxima of different places depend on each other, through storms that
    are exponentials of a stationary Gaussian process. The variance of that process sets how nearly
    independent distant places become.

    On real data the likelihood often rises without end as the variance and the range grow together,
    toward the `BrownResnick` model. The fit then stops at ``sigma2 = 100``, and says so.

    Read more in the :doc:`user guide </max-stable>`.

    Parameters
    ----------
    location : None, "all", label, term or list, default="all"
        The covariates of the location parameter. Give one column label, one term
        (`~skextremes.Linear`, `~skextremes.Smooth`, `~skextremes.Surface` or `~skextremes.Random`),
        or a list of labels, column positions and terms. A numeric column has a linear effect, and a
        categorical column has one effect for each level. A column of text is taken as categorical
        only if it is named. None makes the location constant. ``"all"`` takes every column of ``X``
        except ``site``, ``block`` and the columns of random terms, so the coordinates are included.
        Site-wise margins take no smooth or random terms, and skip columns that are constant within
        a site.
    scale : None, "all", label, term or list, default=None
        The covariates of the scale parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. They act on the logarithm of the scale, unless
        ``scale_link="identity"``. None makes the scale constant.
    shape : None, "all", label, term or list, default=None
        The covariates of the shape parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. None makes the shape constant, which is usual because the shape is
        hard to estimate.
    coords : list of labels or int, default=None
        The columns of ``X``, by label or position, that hold the coordinates of each row's site.
        None takes the first two columns other than ``site`` and ``block``.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. It names them in
        messages and in site-wise margins. With None, sites are known by their coordinates.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Sites form pairs within a block, so it should always be set: with None only the
        margins are fitted, with a warning.
    metric : {"euclidean", "haversine"}, default="euclidean"
        How distances are measured. ``"euclidean"`` gives them in the units of the coordinates.
        ``"haversine"`` takes longitude and latitude in degrees, in that order unless their names
        say otherwise, and gives kilometres. The model then uses chords through the Earth, which
        keep it valid, or if it is anisotropic an azimuthal equidistant projection about the
        centroid of the sites.
    scale_link : {"log", "identity"}, default="log"
        Whether the covariates of the scale act on its logarithm, which keeps it positive, or on the
        scale itself.
    correlation : str, default="powered-exponential"
        The correlation function of the underlying Gaussian process. With ``u`` the distance divided
        by the range and ``s`` the smoothness, it is

        - ``"powered-exponential"``: ``exp(-u**s)``;
        - ``"matern"``: ``2**(1 - s) * u**s * K_s(u) / Gamma(s)``;
        - ``"cauchy"``: ``(1 + u**2)**-s``;
        - ``"bessel"``: ``(2 / u)**s * Gamma(s + 1) * J_s(u)``,

        where ``K_s`` and ``J_s`` are Bessel functions.
    sigma2 : float, default=None
        A positive value at which to hold the variance of the Gaussian process. None estimates it,
        between 0.001 and 100.
    smoothness : float, default=None
        A value at which to hold the smoothness of the correlation function. It must be positive,
        and at most 2 for the powered exponential or 20 for the others. None estimates it.
    nugget : float or None, default=0.0
        A value at which to hold the nugget, from 0 up to but not including 1. The correlation
        between two distinct places is multiplied by ``1 - nugget``, so that even close neighbours
        can differ. None estimates it.
    isotropic : bool, default=True
        Whether dependence is the same in all directions. If False, which needs two coordinates, the
        lags of equal dependence lie on ellipses. The model then gains the parameters
        ``elongation``, the ratio of the long axis to the short one, and ``angle``, the direction of
        the long axis from -90 to 90 degrees, measured from the first coordinate toward the second.
        The range is then the geometric mean of the ranges along the two axes.
    margins : {"joint", "sitewise", "frechet"}, default="joint"
        How the GEV distribution at each site is fitted.

        - ``"joint"`` fits one model of the margins, with the covariates given, together with the
          dependence. It can predict at ungauged places.
        - ``"sitewise"`` first fits each site on its own and then fits the dependence, whose errors
          allow for the first step. It predicts only at the fitted sites.
        - ``"frechet"`` fits no margins, and takes ``y`` to be unit Fréchet already.
    max_distance : float, default=None
        The greatest distance between two sites whose pair enters the fit, in the units of
        ``metric``. It makes a large network faster to fit. None uses all pairs, as `score` always
        does.
    minima : bool, default=False
        Whether ``y`` holds minima rather than maxima. If True, ``-y`` follows the GEV distribution,
        the location is still reported with the sign of ``y``, and a return level is the value that
        is undercut once per return period. It must be False with ``margins="frechet"``.
    handle_unknown : {"error", "average"}, default="error"
        What a categorical covariate does with a label that is missing, or that `fit` did not see.
        ``"average"`` gives it the average effect of the labels, weighted by their rows, and its
        interval is that of this average. With ``"error"`` a prediction refuses it, though a score
        takes the average for an unseen label, with a warning.
    return_period : float, default=2
        The return period of the level that `predict` gives, unless the call names another. It does
        not change the fit. Set it so that tools which call ``predict(X)``, such as
        ``cross_val_predict``, ``partial_dependence`` and scikit-learn's scorers, work on that
        level.
    max_iter : int, default=100
        The largest number of Newton iterations in one search for the maximum.
    tol : float, default=1e-6
        The tolerance of the search. It has converged when a further Newton step would raise the
        log-likelihood by less than ``tol / 2``.
    n_jobs : int, default=None
        The number of threads for the sums over pairs, and for intervals. None means one, and -1
        means one for each processor.
    progress : bool, default=False
        Whether to show the progress of each pass over the pairs during `fit`.
    random_state : int, Generator or RandomState, default=None
        The seed for bootstrap intervals, `sample` and `exceedance_probability`, unless the call
        gives its own. Pass an int for the same result at every call.

    Attributes
    ----------
    params_ : ndarray of shape (n_params,)
        The estimated parameters of the margins, and then those of the dependence that are not
        fixed. These are ``sigma2``, ``range`` (in units of distance), ``smoothness`` and
        ``nugget``, followed by ``elongation`` and ``angle`` if the model is anisotropic.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each entry of ``params_``. A constant parameter has its plain name, such as
        ``scale``. A parameter with covariates has a coefficient for each, on the scale of its link,
        such as ``log_scale:intercept`` and ``log_scale:year``. With site-wise margins, the name of
        a site's own parameter ends with the site, as in ``location[CH01]``.
    sites_ : ndarray of shape (n_sites,)
        The labels of the sites that were fitted, or without ``site`` their coordinates. It is
        defined only with ``margins="sitewise"``.
    unfitted_sites_ : ndarray of shape (n_unfitted_sites,)
        The sites that were set aside, because their record is too short or constant, or its
        likelihood has no maximum. They predict NaN. It is defined only with ``margins="sitewise"``.
    naive_cov_ : ndarray of shape (n_params, n_params)
        The inverse of the information in the pairwise likelihood. Every value enters many pairs, so
        this is too small, and is not a valid covariance.
    sandwich_cov_ : ndarray of shape (n_params, n_params)
        The covariance of ``params_``, which allows for the dependence between pairs. It is NaN for
        a parameter that is on a bound or is not identified, of which `fit` warns.
    log_likelihood_ : float
        The pairwise log-likelihood at the estimate: the sum of the log densities of all the pairs
        that were fitted.
    aic_ : float
        Akaike's criterion does not apply to a pairwise likelihood, so this raises an AttributeError
        unless ``block`` is None. Use ``tic_``.
    bic_ : float
        The Bayesian criterion does not apply to a pairwise likelihood, so this raises an
        AttributeError unless ``block`` is None. Use ``tic_``.
    tic_ : float
        Takeuchi's information criterion, by which max-stable models of the same pairs can be
        compared. Lower is better.
    edf_ : dict of str to float
        The effective degrees of freedom of each intercept and term, under keys such as
        ``"location:intercept"`` and ``"location:s(year)"``. An unpenalised straight line has 1, and
        a smooth or random term has more the less it is shrunk. They are those of the margins fitted
        as if rows were independent, which is the fit that chooses the smoothing.
    smoothing_ : dict of str to ndarray
        The strength of the penalty on each smooth or random term, under the keys of ``edf_``, with
        one value for each column of a surface or each curve that is smoothed apart. For a random
        term it is the reciprocal of the variance of the effects, for standardised ``y``. It is
        empty if the model has no such terms.
    converged_ : bool
        Whether the estimate is a maximum of the pairwise likelihood, within the bounds of the
        dependence parameters. If it is not, standard errors and intervals are NaN, and ``doubts_``
        gives the cause.
    n_iter_ : int
        The number of Newton iterations that the search took.
    doubts_ : tuple of str
        A sentence for each reason to distrust the fit, with a remedy. It is empty if no check found
        a fault. `fit` also gives the doubts as one `~skextremes.exceptions.DoubtfulFitWarning`. See
        :doc:`/doubts`.
    feature_importances_ : ndarray of shape (n_columns,)
        Each column's share of the effect that the covariates have on the predicted distribution.
        The shares sum to 1, unless the model uses no column.
    n_features_in_ : int
        The number of columns of the ``X`` given to `fit`, or 0 if that was None.
    feature_names_in_ : ndarray of str of shape (n_columns,)
        The labels of those columns. It is defined only if ``X`` has column labels that are all
        strings.

    See Also
    --------
    BrownResnick : The limit of this model as the variance and the range grow.
    Schlather : Another max-stable process built on a correlation function.

    Notes
    -----
    With the variance :math:`\sigma^2`, the correlation :math:`\rho(h)` at the distance :math:`h`
    and the standard normal distribution function :math:`\Phi`, the extremal coefficient is

    .. math::

        \theta(h) = 2 \Phi(a / 2), \qquad a^2 = 2 \sigma^2 (1 - \rho(h)).

    The margins are GEV, and a positive shape is a heavy tail. The fit maximises the pairwise
    likelihood: the sum of the bivariate log densities of every pair of sites observed in the same
    block. With as few as 20 blocks, the 95% interval for the range covers only about 84% of the
    time.

    References
    ----------
    Davison, Padoan and Ribatet (2012) describe the model, and Padoan, Ribatet and Sisson (2010) its
    fit. Hakim, Warsito and Yasin (2021) apply it to the heights of waves. The
    :doc:`bibliography </bibliography>` has the full entries.

    Examples
    --------
    >>> from skextremes import GeometricGaussian
    >>> from skextremes.datasets import make_max_stable
    >>> X, y = make_max_stable(n_sites=10, model="geometric-gaussian", random_state=0)
    >>> model = GeometricGaussian(sigma2=2, site="station", block="year").fit(X, y)
    >>> model.extremal_coefficient([1, 20, 500]).round(1)
    array([1.1, 1.6, 1.7])
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        coords: Covariates = None,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        scale_link: str = "log",
        correlation: str = "powered-exponential",
        sigma2: float | None = None,
        smoothness: float | None = None,
        nugget: float | None = 0.0,
        isotropic: bool = True,
        margins: str = "joint",
        max_distance: float | None = None,
        minima: bool = False,
        handle_unknown: str = "error",
        return_period: float = 2,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.location, self.scale, self.shape = location, scale, shape
        self.coords, self.site, self.block, self.metric = coords, site, block, metric
        self.scale_link, self.margins, self.max_distance = scale_link, margins, max_distance
        self.handle_unknown, self.return_period = handle_unknown, return_period
        self.max_iter, self.tol, self.n_jobs = max_iter, tol, n_jobs
        self.minima, self.progress, self.random_state = minima, progress, random_state
        self.isotropic = isotropic
        self.correlation = correlation
        self.sigma2 = sigma2
        self.smoothness = smoothness
        self.nugget = nugget

    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        options = _correlation_options(self.correlation, self.smoothness, self.nugget)
        sigma2 = _fixed("sigma2", self.sigma2, _LARGEST_FIXED_SIGMA2)
        return "geometric-gaussian", {**options, "sigma2": sigma2}


class BrownResnick(MaxStableEstimator):
    r"""The Brown-Resnick max-stable process, fitted by pairwise likelihood.

    It describes how the block maxima of different places depend on each other, and so gives the
    chance that several places flood in the same year. Start with this max-stable model: its storms
    may be rough or smooth, and distant places become independent.

    Read more in the :doc:`user guide </max-stable>`.

    Parameters
    ----------
    location : None, "all", label, term or list, default="all"
        The covariates of the location parameter. Give one column label, one term
        (`~skextremes.Linear`, `~skextremes.Smooth`, `~skextremes.Surface` or `~skextremes.Random`),
        or a list of labels, column positions and terms. A numeric column has a linear effect, and a
        categorical column has one effect for each level. A column of text is taken as categorical
        only if it is named. None makes the location constant. ``"all"`` takes every column of ``X``
        except ``site``, ``block`` and the columns of random terms, so the coordinates are included.
        Site-wise margins take no smooth or random terms, and skip columns that are constant within
        a site.
    scale : None, "all", label, term or list, default=None
        The covariates of the scale parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. They act on the logarithm of the scale, unless
        ``scale_link="identity"``. None makes the scale constant.
    shape : None, "all", label, term or list, default=None
        The covariates of the shape parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. None makes the shape constant, which is usual because the shape is
        hard to estimate.
    coords : list of labels or int, default=None
        The columns of ``X``, by label or position, that hold the coordinates of each row's site.
        None takes the first two columns other than ``site`` and ``block``.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. It names them in
        messages and in site-wise margins. With None, sites are known by their coordinates.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Sites form pairs within a block, so it should always be set: with None only the
        margins are fitted, with a warning.
    metric : {"euclidean", "haversine"}, default="euclidean"
        How distances are measured. ``"euclidean"`` gives them in the units of the coordinates.
        ``"haversine"`` takes longitude and latitude in degrees, in that order unless their names
        say otherwise, and gives kilometres. The model then uses chords through the Earth, which
        keep it valid, or if it is anisotropic an azimuthal equidistant projection about the
        centroid of the sites.
    scale_link : {"log", "identity"}, default="log"
        Whether the covariates of the scale act on its logarithm, which keeps it positive, or on the
        scale itself.
    smoothness : float, default=None
        A value at which to hold the exponent of the variogram, above 0 and at most 2. Small values
        give rough fields, and 2 gives Smith's model. None estimates it.
    isotropic : bool, default=True
        Whether dependence is the same in all directions. If False, which needs two coordinates, the
        lags of equal dependence lie on ellipses. The model then gains the parameters
        ``elongation``, the ratio of the long axis to the short one, and ``angle``, the direction of
        the long axis from -90 to 90 degrees, measured from the first coordinate toward the second.
        The range is then the geometric mean of the ranges along the two axes.
    margins : {"joint", "sitewise", "frechet"}, default="joint"
        How the GEV distribution at each site is fitted.

        - ``"joint"`` fits one model of the margins, with the covariates given, together with the
          dependence. It can predict at ungauged places.
        - ``"sitewise"`` first fits each site on its own and then fits the dependence, whose errors
          allow for the first step. It predicts only at the fitted sites.
        - ``"frechet"`` fits no margins, and takes ``y`` to be unit Fréchet already.
    max_distance : float, default=None
        The greatest distance between two sites whose pair enters the fit, in the units of
        ``metric``. It makes a large network faster to fit. None uses all pairs, as `score` always
        does.
    minima : bool, default=False
        Whether ``y`` holds minima rather than maxima. If True, ``-y`` follows the GEV distribution,
        the location is still reported with the sign of ``y``, and a return level is the value that
        is undercut once per return period. It must be False with ``margins="frechet"``.
    handle_unknown : {"error", "average"}, default="error"
        What a categorical covariate does with a label that is missing, or that `fit` did not see.
        ``"average"`` gives it the average effect of the labels, weighted by their rows, and its
        interval is that of this average. With ``"error"`` a prediction refuses it, though a score
        takes the average for an unseen label, with a warning.
    return_period : float, default=2
        The return period of the level that `predict` gives, unless the call names another. It does
        not change the fit. Set it so that tools which call ``predict(X)``, such as
        ``cross_val_predict``, ``partial_dependence`` and scikit-learn's scorers, work on that
        level.
    max_iter : int, default=100
        The largest number of Newton iterations in one search for the maximum.
    tol : float, default=1e-6
        The tolerance of the search. It has converged when a further Newton step would raise the
        log-likelihood by less than ``tol / 2``.
    n_jobs : int, default=None
        The number of threads for the sums over pairs, and for intervals. None means one, and -1
        means one for each processor.
    progress : bool, default=False
        Whether to show the progress of each pass over the pairs during `fit`.
    random_state : int, Generator or RandomState, default=None
        The seed for bootstrap intervals, `sample` and `exceedance_probability`, unless the call
        gives its own. Pass an int for the same result at every call.

    Attributes
    ----------
    params_ : ndarray of shape (n_params,)
        The estimated parameters of the margins, and then those of the dependence that are not
        fixed. These are ``range``, in units of distance, and ``smoothness``, followed by
        ``elongation`` and ``angle`` if the model is anisotropic.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each entry of ``params_``. A constant parameter has its plain name, such as
        ``scale``. A parameter with covariates has a coefficient for each, on the scale of its link,
        such as ``log_scale:intercept`` and ``log_scale:year``. With site-wise margins, the name of
        a site's own parameter ends with the site, as in ``location[CH01]``.
    sites_ : ndarray of shape (n_sites,)
        The labels of the sites that were fitted, or without ``site`` their coordinates. It is
        defined only with ``margins="sitewise"``.
    unfitted_sites_ : ndarray of shape (n_unfitted_sites,)
        The sites that were set aside, because their record is too short or constant, or its
        likelihood has no maximum. They predict NaN. It is defined only with ``margins="sitewise"``.
    naive_cov_ : ndarray of shape (n_params, n_params)
        The inverse of the information in the pairwise likelihood. Every value enters many pairs, so
        this is too small, and is not a valid covariance.
    sandwich_cov_ : ndarray of shape (n_params, n_params)
        The covariance of ``params_``, which allows for the dependence between pairs. It is NaN for
        a parameter that is on a bound or is not identified, of which `fit` warns.
    log_likelihood_ : float
        The pairwise log-likelihood at the estimate: the sum of the log densities of all the pairs
        that were fitted.
    aic_ : float
        Akaike's criterion does not apply to a pairwise likelihood, so this raises an AttributeError
        unless ``block`` is None. Use ``tic_``.
    bic_ : float
        The Bayesian criterion does not apply to a pairwise likelihood, so this raises an
        AttributeError unless ``block`` is None. Use ``tic_``.
    tic_ : float
        Takeuchi's information criterion, by which max-stable models of the same pairs can be
        compared. Lower is better.
    edf_ : dict of str to float
        The effective degrees of freedom of each intercept and term, under keys such as
        ``"location:intercept"`` and ``"location:s(year)"``. An unpenalised straight line has 1, and
        a smooth or random term has more the less it is shrunk. They are those of the margins fitted
        as if rows were independent, which is the fit that chooses the smoothing.
    smoothing_ : dict of str to ndarray
        The strength of the penalty on each smooth or random term, under the keys of ``edf_``, with
        one value for each column of a surface or each curve that is smoothed apart. For a random
        term it is the reciprocal of the variance of the effects, for standardised ``y``. It is
        empty if the model has no such terms.
    converged_ : bool
        Whether the estimate is a maximum of the pairwise likelihood, within the bounds of the
        dependence parameters. If it is not, standard errors and intervals are NaN, and ``doubts_``
        gives the cause.
    n_iter_ : int
        The number of Newton iterations that the search took.
    doubts_ : tuple of str
        A sentence for each reason to distrust the fit, with a remedy. It is empty if no check found
        a fault. `fit` also gives the doubts as one `~skextremes.exceptions.DoubtfulFitWarning`. See
        :doc:`/doubts`.
    feature_importances_ : ndarray of shape (n_columns,)
        Each column's share of the effect that the covariates have on the predicted distribution.
        The shares sum to 1, unless the model uses no column.
    n_features_in_ : int
        The number of columns of the ``X`` given to `fit`, or 0 if that was None.
    feature_names_in_ : ndarray of str of shape (n_columns,)
        The labels of those columns. It is defined only if ``X`` has column labels that are all
        strings.

    See Also
    --------
    MaxStableSmith : The special case of smooth, Gaussian-shaped storms.
    GeometricGaussian : A related model in which distant places stay somewhat dependent.
    skextremes.plotting.ExtremalCoefficientDisplay : Compare the fitted dependence with the data.

    Notes
    -----
    With the range :math:`r`, the smoothness :math:`s` and the standard normal distribution function
    :math:`\Phi`, the extremal coefficient at the distance :math:`h` is

    .. math::

        \theta(h) = 2 \Phi(a / 2), \qquad a^2 = 2 (h / r)^s.

    The margins are GEV, and a positive shape is a heavy tail. The fit maximises the pairwise
    likelihood: the sum of the bivariate log densities of every pair of sites observed in the same
    block.

    References
    ----------
    The model is that of Kabluchko, Schlather and de Haan (2009), and its fit that of Padoan,
    Ribatet and Sisson (2010). The :doc:`bibliography </bibliography>` has the full entries.

    Examples
    --------
    >>> from skextremes import BrownResnick
    >>> from skextremes.datasets import make_max_stable
    >>> X, y = make_max_stable(n_sites=10, random_state=0)
    >>> model = BrownResnick(site="station", block="year").fit(X, y)
    >>> model.extremal_coefficient([1, 20, 500]).round(1)
    array([1.1, 1.5, 2. ])

    The chance that at least one, and that both, of two places 10 km apart pass their 100-year
    levels in the same year:

    >>> towns = {"x_km": [40, 50], "y_km": [50, 50]}
    >>> model.exceedance_probability(towns, 100, at_least=[1, 2], random_state=0).round(3)
    array([0.014, 0.006])
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        coords: Covariates = None,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        scale_link: str = "log",
        smoothness: float | None = None,
        isotropic: bool = True,
        margins: str = "joint",
        max_distance: float | None = None,
        minima: bool = False,
        handle_unknown: str = "error",
        return_period: float = 2,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.location, self.scale, self.shape = location, scale, shape
        self.coords, self.site, self.block, self.metric = coords, site, block, metric
        self.scale_link, self.margins, self.max_distance = scale_link, margins, max_distance
        self.handle_unknown, self.return_period = handle_unknown, return_period
        self.max_iter, self.tol, self.n_jobs = max_iter, tol, n_jobs
        self.minima, self.progress, self.random_state = minima, progress, random_state
        self.isotropic = isotropic
        self.smoothness = smoothness

    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        smoothness = _fixed("smoothness", self.smoothness, SMOOTHEST_POWER)
        return "brown-resnick", {"smoothness": smoothness}


class Schlather(MaxStableEstimator):
    r"""Schlather's extremal Gaussian max-stable process, fitted by pairwise likelihood.

    It describes how the block maxima of different places depend on each other, through storms that
    are the positive part of a stationary Gaussian process. Its extremal coefficient tends to 1.71
    rather than 2, so distant places never become independent. Use it only for a region that is
    small beside its storms.

    Read more in the :doc:`user guide </max-stable>`.

    Parameters
    ----------
    location : None, "all", label, term or list, default="all"
        The covariates of the location parameter. Give one column label, one term
        (`~skextremes.Linear`, `~skextremes.Smooth`, `~skextremes.Surface` or `~skextremes.Random`),
        or a list of labels, column positions and terms. A numeric column has a linear effect, and a
        categorical column has one effect for each level. A column of text is taken as categorical
        only if it is named. None makes the location constant. ``"all"`` takes every column of ``X``
        except ``site``, ``block`` and the columns of random terms, so the coordinates are included.
        Site-wise margins take no smooth or random terms, and skip columns that are constant within
        a site.
    scale : None, "all", label, term or list, default=None
        The covariates of the scale parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. They act on the logarithm of the scale, unless
        ``scale_link="identity"``. None makes the scale constant.
    shape : None, "all", label, term or list, default=None
        The covariates of the shape parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. None makes the shape constant, which is usual because the shape is
        hard to estimate.
    coords : list of labels or int, default=None
        The columns of ``X``, by label or position, that hold the coordinates of each row's site.
        None takes the first two columns other than ``site`` and ``block``.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. It names them in
        messages and in site-wise margins. With None, sites are known by their coordinates.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Sites form pairs within a block, so it should always be set: with None only the
        margins are fitted, with a warning.
    metric : {"euclidean", "haversine"}, default="euclidean"
        How distances are measured. ``"euclidean"`` gives them in the units of the coordinates.
        ``"haversine"`` takes longitude and latitude in degrees, in that order unless their names
        say otherwise, and gives kilometres. The model then uses chords through the Earth, which
        keep it valid, or if it is anisotropic an azimuthal equidistant projection about the
        centroid of the sites.
    scale_link : {"log", "identity"}, default="log"
        Whether the covariates of the scale act on its logarithm, which keeps it positive, or on the
        scale itself.
    correlation : str, default="powered-exponential"
        The correlation function of the underlying Gaussian process. With ``u`` the distance divided
        by the range and ``s`` the smoothness, it is

        - ``"powered-exponential"``: ``exp(-u**s)``;
        - ``"matern"``: ``2**(1 - s) * u**s * K_s(u) / Gamma(s)``;
        - ``"cauchy"``: ``(1 + u**2)**-s``;
        - ``"bessel"``: ``(2 / u)**s * Gamma(s + 1) * J_s(u)``,

        where ``K_s`` and ``J_s`` are Bessel functions.
    smoothness : float, default=None
        A value at which to hold the smoothness of the correlation function. It must be positive,
        and at most 2 for the powered exponential or 20 for the others. None estimates it.
    nugget : float or None, default=0.0
        A value at which to hold the nugget, from 0 up to but not including 1. The correlation
        between two distinct places is multiplied by ``1 - nugget``, so that even close neighbours
        can differ. None estimates it.
    isotropic : bool, default=True
        Whether dependence is the same in all directions. If False, which needs two coordinates, the
        lags of equal dependence lie on ellipses. The model then gains the parameters
        ``elongation``, the ratio of the long axis to the short one, and ``angle``, the direction of
        the long axis from -90 to 90 degrees, measured from the first coordinate toward the second.
        The range is then the geometric mean of the ranges along the two axes.
    margins : {"joint", "sitewise", "frechet"}, default="joint"
        How the GEV distribution at each site is fitted.

        - ``"joint"`` fits one model of the margins, with the covariates given, together with the
          dependence. It can predict at ungauged places.
        - ``"sitewise"`` first fits each site on its own and then fits the dependence, whose errors
          allow for the first step. It predicts only at the fitted sites.
        - ``"frechet"`` fits no margins, and takes ``y`` to be unit Fréchet already.
    max_distance : float, default=None
        The greatest distance between two sites whose pair enters the fit, in the units of
        ``metric``. It makes a large network faster to fit. None uses all pairs, as `score` always
        does.
    minima : bool, default=False
        Whether ``y`` holds minima rather than maxima. If True, ``-y`` follows the GEV distribution,
        the location is still reported with the sign of ``y``, and a return level is the value that
        is undercut once per return period. It must be False with ``margins="frechet"``.
    handle_unknown : {"error", "average"}, default="error"
        What a categorical covariate does with a label that is missing, or that `fit` did not see.
        ``"average"`` gives it the average effect of the labels, weighted by their rows, and its
        interval is that of this average. With ``"error"`` a prediction refuses it, though a score
        takes the average for an unseen label, with a warning.
    return_period : float, default=2
        The return period of the level that `predict` gives, unless the call names another. It does
        not change the fit. Set it so that tools which call ``predict(X)``, such as
        ``cross_val_predict``, ``partial_dependence`` and scikit-learn's scorers, work on that
        level.
    max_iter : int, default=100
        The largest number of Newton iterations in one search for the maximum.
    tol : float, default=1e-6
        The tolerance of the search. It has converged when a further Newton step would raise the
        log-likelihood by less than ``tol / 2``.
    n_jobs : int, default=None
        The number of threads for the sums over pairs, and for intervals. None means one, and -1
        means one for each processor.
    progress : bool, default=False
        Whether to show the progress of each pass over the pairs during `fit`.
    random_state : int, Generator or RandomState, default=None
        The seed for bootstrap intervals, `sample` and `exceedance_probability`, unless the call
        gives its own. Pass an int for the same result at every call.

    Attributes
    ----------
    params_ : ndarray of shape (n_params,)
        The estimated parameters of the margins, and then those of the dependence that are not
        fixed. These are ``range`` (in units of distance), ``smoothness`` and ``nugget``, followed
        by ``elongation`` and ``angle`` if the model is anisotropic.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each entry of ``params_``. A constant parameter has its plain name, such as
        ``scale``. A parameter with covariates has a coefficient for each, on the scale of its link,
        such as ``log_scale:intercept`` and ``log_scale:year``. With site-wise margins, the name of
        a site's own parameter ends with the site, as in ``location[CH01]``.
    sites_ : ndarray of shape (n_sites,)
        The labels of the sites that were fitted, or without ``site`` their coordinates. It is
        defined only with ``margins="sitewise"``.
    unfitted_sites_ : ndarray of shape (n_unfitted_sites,)
        The sites that were set aside, because their record is too short or constant, or its
        likelihood has no maximum. They predict NaN. It is defined only with ``margins="sitewise"``.
    naive_cov_ : ndarray of shape (n_params, n_params)
        The inverse of the information in the pairwise likelihood. Every value enters many pairs, so
        this is too small, and is not a valid covariance.
    sandwich_cov_ : ndarray of shape (n_params, n_params)
        The covariance of ``params_``, which allows for the dependence between pairs. It is NaN for
        a parameter that is on a bound or is not identified, of which `fit` warns.
    log_likelihood_ : float
        The pairwise log-likelihood at the estimate: the sum of the log densities of all the pairs
        that were fitted.
    aic_ : float
        Akaike's criterion does not apply to a pairwise likelihood, so this raises an AttributeError
        unless ``block`` is None. Use ``tic_``.
    bic_ : float
        The Bayesian criterion does not apply to a pairwise likelihood, so this raises an
        AttributeError unless ``block`` is None. Use ``tic_``.
    tic_ : float
        Takeuchi's information criterion, by which max-stable models of the same pairs can be
        compared. Lower is better.
    edf_ : dict of str to float
        The effective degrees of freedom of each intercept and term, under keys such as
        ``"location:intercept"`` and ``"location:s(year)"``. An unpenalised straight line has 1, and
        a smooth or random term has more the less it is shrunk. They are those of the margins fitted
        as if rows were independent, which is the fit that chooses the smoothing.
    smoothing_ : dict of str to ndarray
        The strength of the penalty on each smooth or random term, under the keys of ``edf_``, with
        one value for each column of a surface or each curve that is smoothed apart. For a random
        term it is the reciprocal of the variance of the effects, for standardised ``y``. It is
        empty if the model has no such terms.
    converged_ : bool
        Whether the estimate is a maximum of the pairwise likelihood, within the bounds of the
        dependence parameters. If it is not, standard errors and intervals are NaN, and ``doubts_``
        gives the cause.
    n_iter_ : int
        The number of Newton iterations that the search took.
    doubts_ : tuple of str
        A sentence for each reason to distrust the fit, with a remedy. It is empty if no check found
        a fault. `fit` also gives the doubts as one `~skextremes.exceptions.DoubtfulFitWarning`. See
        :doc:`/doubts`.
    feature_importances_ : ndarray of shape (n_columns,)
        Each column's share of the effect that the covariates have on the predicted distribution.
        The shares sum to 1, unless the model uses no column.
    n_features_in_ : int
        The number of columns of the ``X`` given to `fit`, or 0 if that was None.
    feature_names_in_ : ndarray of str of shape (n_columns,)
        The labels of those columns. It is defined only if ``X`` has column labels that are all
        strings.

    See Also
    --------
    BrownResnick : A max-stable process in which distant places become independent.
    GeometricGaussian : Another max-stable process built on a correlation function.

    Notes
    -----
    With the correlation :math:`\rho(h)` at the distance :math:`h`, the extremal coefficient is

    .. math::

        \theta(h) = 1 + \sqrt{(1 - \rho(h)) / 2}.

    The margins are GEV, and a positive shape is a heavy tail. The fit maximises the pairwise
    likelihood: the sum of the bivariate log densities of every pair of sites observed in the same
    block.

    References
    ----------
    The model is that of Schlather (2002), and its fit that of Padoan, Ribatet and Sisson (2010).
    The :doc:`bibliography </bibliography>` has the full entries.

    Examples
    --------
    >>> from skextremes import Schlather
    >>> from skextremes.datasets import make_max_stable
    >>> X, y = make_max_stable(n_sites=10, model="schlather", random_state=0)
    >>> model = Schlather(site="station", block="year").fit(X, y)
    >>> model.extremal_coefficient([1, 20, 500]).round(1)
    array([1.1, 1.5, 1.7])
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        coords: Covariates = None,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        scale_link: str = "log",
        correlation: str = "powered-exponential",
        smoothness: float | None = None,
        nugget: float | None = 0.0,
        isotropic: bool = True,
        margins: str = "joint",
        max_distance: float | None = None,
        minima: bool = False,
        handle_unknown: str = "error",
        return_period: float = 2,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.location, self.scale, self.shape = location, scale, shape
        self.coords, self.site, self.block, self.metric = coords, site, block, metric
        self.scale_link, self.margins, self.max_distance = scale_link, margins, max_distance
        self.handle_unknown, self.return_period = handle_unknown, return_period
        self.max_iter, self.tol, self.n_jobs = max_iter, tol, n_jobs
        self.minima, self.progress, self.random_state = minima, progress, random_state
        self.isotropic = isotropic
        self.correlation = correlation
        self.smoothness = smoothness
        self.nugget = nugget

    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        return "schlather", _correlation_options(self.correlation, self.smoothness, self.nugget)


class ExtremalT(MaxStableEstimator):
    r"""The extremal-t max-stable process, fitted by pairwise likelihood.

    It describes how the block maxima of different places depend on each other, through storms that
    are a power of the positive part of a stationary Gaussian process. That power, the degrees of
    freedom, sets how nearly independent distant places become. `Schlather` is the case of one
    degree, and `BrownResnick` the limit of many, so this is often the best of the max-stable
    models.

    If the likelihood rises without end toward that limit, the fit stops at ``df = 100``, and says
    so.

    Read more in the :doc:`user guide </max-stable>`.

    Parameters
    ----------
    location : None, "all", label, term or list, default="all"
        The covariates of the location parameter. Give one column label, one term
        (`~skextremes.Linear`, `~skextremes.Smooth`, `~skextremes.Surface` or `~skextremes.Random`),
        or a list of labels, column positions and terms. A numeric column has a linear effect, and a
        categorical column has one effect for each level. A column of text is taken as categorical
        only if it is named. None makes the location constant. ``"all"`` takes every column of ``X``
        except ``site``, ``block`` and the columns of random terms, so the coordinates are included.
        Site-wise margins take no smooth or random terms, and skip columns that are constant within
        a site.
    scale : None, "all", label, term or list, default=None
        The covariates of the scale parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. They act on the logarithm of the scale, unless
        ``scale_link="identity"``. None makes the scale constant.
    shape : None, "all", label, term or list, default=None
        The covariates of the shape parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. None makes the shape constant, which is usual because the shape is
        hard to estimate.
    coords : list of labels or int, default=None
        The columns of ``X``, by label or position, that hold the coordinates of each row's site.
        None takes the first two columns other than ``site`` and ``block``.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. It names them in
        messages and in site-wise margins. With None, sites are known by their coordinates.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Sites form pairs within a block, so it should always be set: with None only the
        margins are fitted, with a warning.
    metric : {"euclidean", "haversine"}, default="euclidean"
        How distances are measured. ``"euclidean"`` gives them in the units of the coordinates.
        ``"haversine"`` takes longitude and latitude in degrees, in that order unless their names
        say otherwise, and gives kilometres. The model then uses chords through the Earth, which
        keep it valid, or if it is anisotropic an azimuthal equidistant projection about the
        centroid of the sites.
    scale_link : {"log", "identity"}, default="log"
        Whether the covariates of the scale act on its logarithm, which keeps it positive, or on the
        scale itself.
    correlation : str, default="powered-exponential"
        The correlation function of the underlying Gaussian process. With ``u`` the distance divided
        by the range and ``s`` the smoothness, it is

        - ``"powered-exponential"``: ``exp(-u**s)``;
        - ``"matern"``: ``2**(1 - s) * u**s * K_s(u) / Gamma(s)``;
        - ``"cauchy"``: ``(1 + u**2)**-s``;
        - ``"bessel"``: ``(2 / u)**s * Gamma(s + 1) * J_s(u)``,

        where ``K_s`` and ``J_s`` are Bessel functions.
    df : float, default=None
        A value at which to hold the degrees of freedom. It must be positive, and at most 100. None
        estimates them. They can be traded against the range, so each is known less well than the
        extremal coefficient is.
    smoothness : float, default=None
        A value at which to hold the smoothness of the correlation function. It must be positive,
        and at most 2 for the powered exponential or 20 for the others. None estimates it.
    nugget : float or None, default=0.0
        A value at which to hold the nugget, from 0 up to but not including 1. The correlation
        between two distinct places is multiplied by ``1 - nugget``, so that even close neighbours
        can differ. None estimates it.
    isotropic : bool, default=True
        Whether dependence is the same in all directions. If False, which needs two coordinates, the
        lags of equal dependence lie on ellipses. The model then gains the parameters
        ``elongation``, the ratio of the long axis to the short one, and ``angle``, the direction of
        the long axis from -90 to 90 degrees, measured from the first coordinate toward the second.
        The range is then the geometric mean of the ranges along the two axes.
    margins : {"joint", "sitewise", "frechet"}, default="joint"
        How the GEV distribution at each site is fitted.

        - ``"joint"`` fits one model of the margins, with the covariates given, together with the
          dependence. It can predict at ungauged places.
        - ``"sitewise"`` first fits each site on its own and then fits the dependence, whose errors
          allow for the first step. It predicts only at the fitted sites.
        - ``"frechet"`` fits no margins, and takes ``y`` to be unit Fréchet already.
    max_distance : float, default=None
        The greatest distance between two sites whose pair enters the fit, in the units of
        ``metric``. It makes a large network faster to fit. None uses all pairs, as `score` always
        does.
    minima : bool, default=False
        Whether ``y`` holds minima rather than maxima. If True, ``-y`` follows the GEV distribution,
        the location is still reported with the sign of ``y``, and a return level is the value that
        is undercut once per return period. It must be False with ``margins="frechet"``.
    handle_unknown : {"error", "average"}, default="error"
        What a categorical covariate does with a label that is missing, or that `fit` did not see.
        ``"average"`` gives it the average effect of the labels, weighted by their rows, and its
        interval is that of this average. With ``"error"`` a prediction refuses it, though a score
        takes the average for an unseen label, with a warning.
    return_period : float, default=2
        The return period of the level that `predict` gives, unless the call names another. It does
        not change the fit. Set it so that tools which call ``predict(X)``, such as
        ``cross_val_predict``, ``partial_dependence`` and scikit-learn's scorers, work on that
        level.
    max_iter : int, default=100
        The largest number of Newton iterations in one search for the maximum.
    tol : float, default=1e-6
        The tolerance of the search. It has converged when a further Newton step would raise the
        log-likelihood by less than ``tol / 2``.
    n_jobs : int, default=None
        The number of threads for the sums over pairs, and for intervals. None means one, and -1
        means one for each processor.
    progress : bool, default=False
        Whether to show the progress of each pass over the pairs during `fit`.
    random_state : int, Generator or RandomState, default=None
        The seed for bootstrap intervals, `sample` and `exceedance_probability`, unless the call
        gives its own. Pass an int for the same result at every call.

    Attributes
    ----------
    params_ : ndarray of shape (n_params,)
        The estimated parameters of the margins, and then those of the dependence that are not
        fixed. These are ``df``, ``range`` (in units of distance), ``smoothness`` and ``nugget``,
        followed by ``elongation`` and ``angle`` if the model is anisotropic.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each entry of ``params_``. A constant parameter has its plain name, such as
        ``scale``. A parameter with covariates has a coefficient for each, on the scale of its link,
        such as ``log_scale:intercept`` and ``log_scale:year``. With site-wise margins, the name of
        a site's own parameter ends with the site, as in ``location[CH01]``.
    sites_ : ndarray of shape (n_sites,)
        The labels of the sites that were fitted, or without ``site`` their coordinates. It is
        defined only with ``margins="sitewise"``.
    unfitted_sites_ : ndarray of shape (n_unfitted_sites,)
        The sites that were set aside, because their record is too short or constant, or its
        likelihood has no maximum. They predict NaN. It is defined only with ``margins="sitewise"``.
    naive_cov_ : ndarray of shape (n_params, n_params)
        The inverse of the information in the pairwise likelihood. Every value enters many pairs, so
        this is too small, and is not a valid covariance.
    sandwich_cov_ : ndarray of shape (n_params, n_params)
        The covariance of ``params_``, which allows for the dependence between pairs. It is NaN for
        a parameter that is on a bound or is not identified, of which `fit` warns.
    log_likelihood_ : float
        The pairwise log-likelihood at the estimate: the sum of the log densities of all the pairs
        that were fitted.
    aic_ : float
        Akaike's criterion does not apply to a pairwise likelihood, so this raises an AttributeError
        unless ``block`` is None. Use ``tic_``.
    bic_ : float
        The Bayesian criterion does not apply to a pairwise likelihood, so this raises an
        AttributeError unless ``block`` is None. Use ``tic_``.
    tic_ : float
        Takeuchi's information criterion, by which max-stable models of the same pairs can be
        compared. Lower is better.
    edf_ : dict of str to float
        The effective degrees of freedom of each intercept and term, under keys such as
        ``"location:intercept"`` and ``"location:s(year)"``. An unpenalised straight line has 1, and
        a smooth or random term has more the less it is shrunk. They are those of the margins fitted
        as if rows were independent, which is the fit that chooses the smoothing.
    smoothing_ : dict of str to ndarray
        The strength of the penalty on each smooth or random term, under the keys of ``edf_``, with
        one value for each column of a surface or each curve that is smoothed apart. For a random
        term it is the reciprocal of the variance of the effects, for standardised ``y``. It is
        empty if the model has no such terms.
    converged_ : bool
        Whether the estimate is a maximum of the pairwise likelihood, within the bounds of the
        dependence parameters. If it is not, standard errors and intervals are NaN, and ``doubts_``
        gives the cause.
    n_iter_ : int
        The number of Newton iterations that the search took.
    doubts_ : tuple of str
        A sentence for each reason to distrust the fit, with a remedy. It is empty if no check found
        a fault. `fit` also gives the doubts as one `~skextremes.exceptions.DoubtfulFitWarning`. See
        :doc:`/doubts`.
    feature_importances_ : ndarray of shape (n_columns,)
        Each column's share of the effect that the covariates have on the predicted distribution.
        The shares sum to 1, unless the model uses no column.
    n_features_in_ : int
        The number of columns of the ``X`` given to `fit`, or 0 if that was None.
    feature_names_in_ : ndarray of str of shape (n_columns,)
        The labels of those columns. It is defined only if ``X`` has column labels that are all
        strings.

    See Also
    --------
    BrownResnick : The limit of many degrees of freedom, which is quicker to fit.
    SpatialGaussianCopula : The alternative whose dependence weakens as the level rises.

    Notes
    -----
    With the correlation :math:`\rho(h)` at the distance :math:`h`, the degrees of freedom
    :math:`\nu`, and Student's distribution function :math:`T_{\nu + 1}`, the extremal coefficient
    is

    .. math::

        \theta(h) = 2 T_{\nu + 1}\left(\sqrt{(\nu + 1) \frac{1 - \rho(h)}{1 + \rho(h)}}\right).

    The margins are GEV, and a positive shape is a heavy tail. The fit maximises the pairwise
    likelihood: the sum of the bivariate log densities of every pair of sites observed in the same
    block.

    References
    ----------
    The model is that of Opitz (2013), and its fit that of Padoan, Ribatet and Sisson (2010).
    The :doc:`bibliography </bibliography>` has the full entries.

    Examples
    --------
    >>> from skextremes import ExtremalT
    >>> from skextremes.datasets import make_max_stable
    >>> X, y = make_max_stable(n_sites=10, model="extremal-t", random_state=0)
    >>> model = ExtremalT(site="station", block="year").fit(X, y)
    >>> model.param_names_[-3:].tolist()
    ['df', 'range', 'smoothness']
    >>> model.extremal_coefficient([1, 20, 500]).round(1)
    array([1.1, 1.5, 1.9])
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        coords: Covariates = None,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        scale_link: str = "log",
        correlation: str = "powered-exponential",
        df: float | None = None,
        smoothness: float | None = None,
        nugget: float | None = 0.0,
        isotropic: bool = True,
        margins: str = "joint",
        max_distance: float | None = None,
        minima: bool = False,
        handle_unknown: str = "error",
        return_period: float = 2,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.location, self.scale, self.shape = location, scale, shape
        self.coords, self.site, self.block, self.metric = coords, site, block, metric
        self.scale_link, self.margins, self.max_distance = scale_link, margins, max_distance
        self.handle_unknown, self.return_period = handle_unknown, return_period
        self.max_iter, self.tol, self.n_jobs = max_iter, tol, n_jobs
        self.minima, self.progress, self.random_state = minima, progress, random_state
        self.isotropic = isotropic
        self.correlation = correlation
        self.smoothness = smoothness
        self.nugget = nugget
        self.df = df

    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        options = _correlation_options(self.correlation, self.smoothness, self.nugget)
        return "extremal-t", options | {"df": _fixed("df", self.df, LARGEST_DF)}


class SpatialGaussianCopula(MaxStableEstimator):
    r"""GEV margins joined by the copula of a Gaussian process, fitted by pairwise likelihood.

    It describes block maxima whose dependence weakens as the level rises, as that of summer rain
    often does: neighbours share their ordinary years, but their rarest events come apart. A
    max-stable process keeps the same dependence at every level, so it makes widespread rare events
    far more likely. The scores and ``tic_`` of the two kinds compare, and each raises a doubt if
    the record is of the other kind.

    Read more in the :doc:`user guide </max-stable>`.

    Parameters
    ----------
    location : None, "all", label, term or list, default="all"
        The covariates of the location parameter. Give one column label, one term
        (`~skextremes.Linear`, `~skextremes.Smooth`, `~skextremes.Surface` or `~skextremes.Random`),
        or a list of labels, column positions and terms. A numeric column has a linear effect, and a
        categorical column has one effect for each level. A column of text is taken as categorical
        only if it is named. None makes the location constant. ``"all"`` takes every column of ``X``
        except ``site``, ``block`` and the columns of random terms, so the coordinates are included.
        Site-wise margins take no smooth or random terms, and skip columns that are constant within
        a site.
    scale : None, "all", label, term or list, default=None
        The covariates of the scale parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. They act on the logarithm of the scale, unless
        ``scale_link="identity"``. None makes the scale constant.
    shape : None, "all", label, term or list, default=None
        The covariates of the shape parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. None makes the shape constant, which is usual because the shape is
        hard to estimate.
    coords : list of labels or int, default=None
        The columns of ``X``, by label or position, that hold the coordinates of each row's site.
        None takes the first two columns other than ``site`` and ``block``.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. It names them in
        messages and in site-wise margins. With None, sites are known by their coordinates.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Sites form pairs within a block, so it should always be set: with None only the
        margins are fitted, with a warning.
    metric : {"euclidean", "haversine"}, default="euclidean"
        How distances are measured. ``"euclidean"`` gives them in the units of the coordinates.
        ``"haversine"`` takes longitude and latitude in degrees, in that order unless their names
        say otherwise, and gives kilometres. The model then uses chords through the Earth, which
        keep it valid, or if it is anisotropic an azimuthal equidistant projection about the
        centroid of the sites.
    scale_link : {"log", "identity"}, default="log"
        Whether the covariates of the scale act on its logarithm, which keeps it positive, or on the
        scale itself.
    correlation : str, default="powered-exponential"
        The correlation function of the underlying Gaussian process. With ``u`` the distance divided
        by the range and ``s`` the smoothness, it is

        - ``"powered-exponential"``: ``exp(-u**s)``;
        - ``"matern"``: ``2**(1 - s) * u**s * K_s(u) / Gamma(s)``;
        - ``"cauchy"``: ``(1 + u**2)**-s``;
        - ``"bessel"``: ``(2 / u)**s * Gamma(s + 1) * J_s(u)``,

        where ``K_s`` and ``J_s`` are Bessel functions.
    smoothness : float, default=None
        A value at which to hold the smoothness of the correlation function. It must be positive,
        and at most 2 for the powered exponential or 20 for the others. None estimates it.
    nugget : float or None, default=0.0
        A value at which to hold the nugget, from 0 up to but not including 1. The correlation
        between two distinct places is multiplied by ``1 - nugget``, so that even close neighbours
        can differ. None estimates it.
    isotropic : bool, default=True
        Whether dependence is the same in all directions. If False, which needs two coordinates, the
        lags of equal dependence lie on ellipses. The model then gains the parameters
        ``elongation``, the ratio of the long axis to the short one, and ``angle``, the direction of
        the long axis from -90 to 90 degrees, measured from the first coordinate toward the second.
        The range is then the geometric mean of the ranges along the two axes.
    margins : {"joint", "sitewise", "frechet"}, default="joint"
        How the GEV distribution at each site is fitted.

        - ``"joint"`` fits one model of the margins, with the covariates given, together with the
          dependence. It can predict at ungauged places.
        - ``"sitewise"`` first fits each site on its own and then fits the dependence, whose errors
          allow for the first step. It predicts only at the fitted sites.
        - ``"frechet"`` fits no margins, and takes ``y`` to be unit Fréchet already.
    max_distance : float, default=None
        The greatest distance between two sites whose pair enters the fit, in the units of
        ``metric``. It makes a large network faster to fit. None uses all pairs, as `score` always
        does.
    minima : bool, default=False
        Whether ``y`` holds minima rather than maxima. If True, ``-y`` follows the GEV distribution,
        the location is still reported with the sign of ``y``, and a return level is the value that
        is undercut once per return period. It must be False with ``margins="frechet"``.
    handle_unknown : {"error", "average"}, default="error"
        What a categorical covariate does with a label that is missing, or that `fit` did not see.
        ``"average"`` gives it the average effect of the labels, weighted by their rows, and its
        interval is that of this average. With ``"error"`` a prediction refuses it, though a score
        takes the average for an unseen label, with a warning.
    return_period : float, default=2
        The return period of the level that `predict` gives, unless the call names another. It does
        not change the fit. Set it so that tools which call ``predict(X)``, such as
        ``cross_val_predict``, ``partial_dependence`` and scikit-learn's scorers, work on that
        level.
    max_iter : int, default=100
        The largest number of Newton iterations in one search for the maximum.
    tol : float, default=1e-6
        The tolerance of the search. It has converged when a further Newton step would raise the
        log-likelihood by less than ``tol / 2``.
    n_jobs : int, default=None
        The number of threads for the sums over pairs, and for intervals. None means one, and -1
        means one for each processor.
    progress : bool, default=False
        Whether to show the progress of each pass over the pairs during `fit`.
    random_state : int, Generator or RandomState, default=None
        The seed for bootstrap intervals, `sample` and `exceedance_probability`, unless the call
        gives its own. Pass an int for the same result at every call.

    Attributes
    ----------
    params_ : ndarray of shape (n_params,)
        The estimated parameters of the margins, and then those of the dependence that are not
        fixed. These are ``range`` (in units of distance), ``smoothness`` and ``nugget``, followed
        by ``elongation`` and ``angle`` if the model is anisotropic.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each entry of ``params_``. A constant parameter has its plain name, such as
        ``scale``. A parameter with covariates has a coefficient for each, on the scale of its link,
        such as ``log_scale:intercept`` and ``log_scale:year``. With site-wise margins, the name of
        a site's own parameter ends with the site, as in ``location[CH01]``.
    sites_ : ndarray of shape (n_sites,)
        The labels of the sites that were fitted, or without ``site`` their coordinates. It is
        defined only with ``margins="sitewise"``.
    unfitted_sites_ : ndarray of shape (n_unfitted_sites,)
        The sites that were set aside, because their record is too short or constant, or its
        likelihood has no maximum. They predict NaN. It is defined only with ``margins="sitewise"``.
    naive_cov_ : ndarray of shape (n_params, n_params)
        The inverse of the information in the pairwise likelihood. Every value enters many pairs, so
        this is too small, and is not a valid covariance.
    sandwich_cov_ : ndarray of shape (n_params, n_params)
        The covariance of ``params_``, which allows for the dependence between pairs. It is NaN for
        a parameter that is on a bound or is not identified, of which `fit` warns.
    log_likelihood_ : float
        The pairwise log-likelihood at the estimate: the sum of the log densities of all the pairs
        that were fitted.
    aic_ : float
        Akaike's criterion does not apply to a pairwise likelihood, so this raises an AttributeError
        unless ``block`` is None. Use ``tic_``.
    bic_ : float
        The Bayesian criterion does not apply to a pairwise likelihood, so this raises an
        AttributeError unless ``block`` is None. Use ``tic_``.
    tic_ : float
        Takeuchi's information criterion, by which spatial models of the same pairs can be
        compared. Lower is better.
    edf_ : dict of str to float
        The effective degrees of freedom of each intercept and term, under keys such as
        ``"location:intercept"`` and ``"location:s(year)"``. An unpenalised straight line has 1, and
        a smooth or random term has more the less it is shrunk. They are those of the margins fitted
        as if rows were independent, which is the fit that chooses the smoothing.
    smoothing_ : dict of str to ndarray
        The strength of the penalty on each smooth or random term, under the keys of ``edf_``, with
        one value for each column of a surface or each curve that is smoothed apart. For a random
        term it is the reciprocal of the variance of the effects, for standardised ``y``. It is
        empty if the model has no such terms.
    converged_ : bool
        Whether the estimate is a maximum of the pairwise likelihood, within the bounds of the
        dependence parameters. If it is not, standard errors and intervals are NaN, and ``doubts_``
        gives the cause.
    n_iter_ : int
        The number of Newton iterations that the search took.
    doubts_ : tuple of str
        A sentence for each reason to distrust the fit, with a remedy. It is empty if no check found
        a fault. `fit` also gives the doubts as one `~skextremes.exceptions.DoubtfulFitWarning`. See
        :doc:`/doubts`.
    feature_importances_ : ndarray of shape (n_columns,)
        Each column's share of the effect that the covariates have on the predicted distribution.
        The shares sum to 1, unless the model uses no column.
    n_features_in_ : int
        The number of columns of the ``X`` given to `fit`, or 0 if that was None.
    feature_names_in_ : ndarray of str of shape (n_columns,)
        The labels of those columns. It is defined only if ``X`` has column labels that are all
        strings.

    See Also
    --------
    BrownResnick : A max-stable process, whose dependence persists at every level.
    skextremes.plotting.TailDependenceDisplay : Compare the fitted dependence with the data, by
    level.

    Notes
    -----
    The normal scores :math:`a` and :math:`b` of two places at the distance :math:`h` have the
    correlation :math:`\rho = \rho(h)`, and so the log copula density

    .. math::

        -\frac{1}{2} \log(1 - \rho^2) - \frac{\rho^2 (a^2 + b^2) - 2 \rho a b}{2 (1 - \rho^2)}.

    The margins are GEV, and a positive shape is a heavy tail. The fit maximises the pairwise
    likelihood: the sum of the bivariate log densities of every pair of sites observed in the same
    block.

    References
    ----------
    Davison, Padoan and Ribatet (2012) compare this model with max-stable ones, and Coles, Heffernan
    and Tawn (1999) describe the two kinds of dependence. The :doc:`bibliography </bibliography>`
    has the full entries.

    Examples
    --------
    The chance that two places 10 km apart both pass their 10-year levels, and their 1000-year
    levels, as a share of the chance that one does:

    >>> from skextremes import SpatialGaussianCopula
    >>> from skextremes.datasets import make_max_stable
    >>> X, y = make_max_stable(n_sites=10, model="gaussian-copula", random_state=0)
    >>> model = SpatialGaussianCopula(site="station", block="year", random_state=0).fit(X, y)
    >>> towns = {"x_km": [40, 50], "y_km": [50, 50]}
    >>> [round(T * model.exceedance_probability(towns, T, at_least=2), 1) for T in (10, 1000)]
    [0.5, 0.2]
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        coords: Covariates = None,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        scale_link: str = "log",
        correlation: str = "powered-exponential",
        smoothness: float | None = None,
        nugget: float | None = 0.0,
        isotropic: bool = True,
        margins: str = "joint",
        max_distance: float | None = None,
        minima: bool = False,
        handle_unknown: str = "error",
        return_period: float = 2,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.location, self.scale, self.shape = location, scale, shape
        self.coords, self.site, self.block, self.metric = coords, site, block, metric
        self.scale_link, self.margins, self.max_distance = scale_link, margins, max_distance
        self.handle_unknown, self.return_period = handle_unknown, return_period
        self.max_iter, self.tol, self.n_jobs = max_iter, tol, n_jobs
        self.minima, self.progress, self.random_state = minima, progress, random_state
        self.isotropic = isotropic
        self.correlation = correlation
        self.smoothness = smoothness
        self.nugget = nugget

    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        return "gaussian-copula", _correlation_options(
            self.correlation, self.smoothness, self.nugget
        )
