"""Trains a tiny model with Hugging Face's Trainer, which logs through the library that the argument names."""

import sys

from transformers import BertConfig, BertForSequenceClassification, Trainer, TrainingArguments

config = BertConfig(vocab_size=8, hidden_size=4, num_hidden_layers=1, num_attention_heads=1, intermediate_size=4)
data = [{"input_ids": [at, 1, 2], "labels": at % 2} for at in range(8)]
arguments = TrainingArguments(
    "out",
    report_to=sys.argv[1],
    learning_rate=0.05,
    per_device_train_batch_size=2,
    logging_steps=2,
    eval_strategy="epoch",
    save_strategy="no",
)
trainer = Trainer(BertForSequenceClassification(config), arguments, train_dataset=data, eval_dataset=data)
trainer.train()
with open("expected", "w") as file:
    file.write(repr([row["eval_loss"] for row in trainer.state.log_history if "eval_loss" in row][-1]))
