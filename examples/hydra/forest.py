"""Scores a random forest, configured by Hydra. Needs: pip install hydra-core scikit-learn."""

import logging

import hydra
from omegaconf import DictConfig
from sklearn.datasets import load_wine
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import cross_val_score

log = logging.getLogger(__name__)


@hydra.main(version_base=None, config_path=".", config_name="config")
def main(config: DictConfig) -> None:
    model = config.model
    forest = RandomForestClassifier(
        model.trees, max_depth=model.depth, bootstrap=model.bootstrap, random_state=config.seed
    )
    scores = cross_val_score(forest, *load_wine(return_X_y=True))
    log.info("accuracy: %.4f, spread: %.4f", scores.mean(), scores.std())


if __name__ == "__main__":
    main()
