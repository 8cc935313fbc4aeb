"""Real learners on scikit-learn's bundled data, each scored by three-fold cross-validation."""

from collections.abc import Callable
from functools import cache
from typing import Any

from sklearn import datasets, ensemble, linear_model, model_selection, neighbors, neural_network, svm, tree
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from task import Outputs, Space, Task, Vars, exact

RMSE, LOG_LOSS, ACCURACY = "neg_root_mean_squared_error", "neg_log_loss", "accuracy"
FOLDS = model_selection.KFold(3, shuffle=True, random_state=0)


@cache
def data(name: str) -> tuple[Any, Any]:
    features, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    return StandardScaler().fit_transform(features[:600]), labels[:600]


def learner(name: str, dataset: str, scoring: str, space: Space, make: Callable[..., Any]) -> Task:
    def loss(v: Vars) -> float:
        score = float(model_selection.cross_val_score(make(**v), *data(dataset), cv=FOLDS, scoring=scoring).mean())
        return 1 - score if scoring == ACCURACY else -score

    return exact(f"{name}, {dataset.replace('_', ' ')}", space, loss, runs=50)


def network(width: int, layers: int, **others: Any) -> Any:
    return neural_network.MLPClassifier((width,) * layers, max_iter=5, random_state=0, **others)


def neighbours(components: int, whiten: str, **others: Any) -> Any:
    reduce = PCA(components, whiten=whiten == "yes", svd_solver="full")
    return make_pipeline(reduce, neighbors.KNeighborsClassifier(algorithm="brute", **others))


TREE_SPACE: Space = {
    "max_depth": ("int", 1, 12),
    "min_samples_leaf": ("int", 1, 40),
    "max_features": ("uniform", 0.05, 1),
}
KERNEL_SPACE: Space = {"C": ("loguniform", 1e-2, 1e4), "gamma": ("loguniform", 1e-5, 1)}

SVC = learner("SVC", "digits", ACCURACY, KERNEL_SPACE, svm.SVC)
BOOSTING = learner(
    "boosting",
    "diabetes",
    RMSE,
    TREE_SPACE
    | {
        "learning_rate": ("loguniform", 0.003, 1),
        "n_estimators": ("int", 5, 50),
        "subsample": ("uniform", 0.2, 1),
    },
    lambda **v: ensemble.GradientBoostingRegressor(random_state=0, **v),
)
NETWORK = learner(
    "MLP",
    "digits",
    LOG_LOSS,
    {
        "width": ("int", 8, 96),
        "layers": ("int", 1, 3),
        "activation": ("choice", ["relu", "tanh", "logistic"]),
        "solver": ("choice", ["adam", "sgd"]),
        "alpha": ("loguniform", 1e-6, 10),
        "learning_rate_init": ("loguniform", 1e-4, 0.3),
        "batch_size": ("int", 32, 200),
        "beta_1": ("uniform", 0.3, 0.99),
    },
    network,
)
FOREST = learner(
    "forest",
    "breast_cancer",
    LOG_LOSS,
    TREE_SPACE | {"criterion": ("choice", ["gini", "entropy"]), "max_samples": ("uniform", 0.1, 1)},
    lambda **v: ensemble.RandomForestClassifier(12, random_state=0, **v),
)
SVR = learner("SVR", "diabetes", RMSE, KERNEL_SPACE | {"epsilon": ("loguniform", 0.1, 100)}, svm.SVR)
SGD = learner(
    "SGD",
    "breast_cancer",
    LOG_LOSS,
    {
        "alpha": ("loguniform", 1e-7, 1),
        "eta0": ("loguniform", 1e-5, 1),
        "l1_ratio": ("uniform", 0, 1),
        "learning_rate": ("choice", ["constant", "invscaling", "optimal"]),
        "max_iter": ("int", 1, 20),
    },
    lambda **v: linear_model.SGDClassifier("log_loss", penalty="elasticnet", tol=None, random_state=0, **v),
)
NEIGHBOURS = learner(
    "PCA and neighbours",
    "digits",
    ACCURACY,
    {
        "components": ("int", 2, 50),
        "whiten": ("choice", ["yes", "no"]),
        "n_neighbors": ("int", 1, 40),
        "weights": ("choice", ["uniform", "distance"]),
    },
    neighbours,
)
TREE = learner(
    "tree",
    "diabetes",
    RMSE,
    TREE_SPACE | {"ccp_alpha": ("loguniform", 0.1, 1000)},
    lambda **v: tree.DecisionTreeRegressor(random_state=0, **v),
)


def error_and_size(v: Vars) -> Outputs:
    """The error of a tree on the digits, and how many hundred nodes it has."""
    model = tree.DecisionTreeClassifier(random_state=0, **v)
    folds = model_selection.cross_validate(model, *data("digits"), cv=FOLDS, return_estimator=True)
    size = sum(fitted.tree_.node_count for fitted in folds["estimator"]) / 300
    return {"loss": 1 - float(folds["test_score"].mean()), "size": size, "excess": size - 0.25}


SIZED_TREE: Space = TREE_SPACE | {"ccp_alpha": ("loguniform", 1e-4, 0.1)}
TREE_FRONT = Task("tree: error and size", SIZED_TREE, error_and_size, goals=("loss", "size"), reference=(1, 1.5))
SMALL_TREE = Task("tree of 25 nodes", SIZED_TREE, error_and_size, runs=50, constraints=("excess",))
