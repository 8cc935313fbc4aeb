"""Trains a tiny model with Lightning, which logs through the library that the argument names."""

import sys

import lightning
import torch
from lightning.pytorch.loggers import MLFlowLogger, WandbLogger


class Model(lightning.LightningModule):
    def __init__(self, lr):
        super().__init__()
        self.save_hyperparameters()
        self.layer = torch.nn.Linear(2, 1)

    def training_step(self, batch):
        loss = self.layer(batch).pow(2).mean()
        self.log("train_loss", loss)
        return loss

    def validation_step(self, batch):
        self.log("val_loss", self.layer(batch).pow(2).mean())

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), self.hparams.lr)


logger = {"mlflow": MLFlowLogger, "wandb": WandbLogger}[sys.argv[1]]()
data = torch.utils.data.DataLoader(torch.randn(8, 2), batch_size=2)
trainer = lightning.Trainer(max_epochs=3, log_every_n_steps=2, logger=logger)
trainer.fit(Model(lr=0.05), data, data)
with open("expected", "w") as file:
    file.write(repr(trainer.callback_metrics["val_loss"].item()))
