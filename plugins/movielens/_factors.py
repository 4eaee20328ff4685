"""Matrix factorisation for the probability of liking. Importing this module imports torch."""

from typing import Any

import numpy as np
import torch

_DROPOUT = 0.2


class Factorisation(torch.nn.Module):
    """logit = overall bias + user's bias + film's bias + the dot product of their embeddings."""

    def __init__(self, users: int, films: int, dimensions: int) -> None:
        super().__init__()
        self.user = torch.nn.Parameter(0.01 * torch.randn(users, dimensions))
        self.film = torch.nn.Parameter(0.01 * torch.randn(films, dimensions))
        self.user_bias = torch.nn.Parameter(torch.zeros(users))
        self.film_bias = torch.nn.Parameter(torch.zeros(films))
        self.bias = torch.nn.Parameter(torch.zeros(()))

    def logits(self, pairs: np.ndarray, dropout: bool) -> Any:
        """`pairs` has a row of (user, film) for each prediction."""
        return self._forward(pairs, dropout)[0]

    def loss(self, pairs: np.ndarray, liked: np.ndarray, penalty: float) -> Any:
        logits, user, film = self._forward(pairs, dropout=True)
        targets = torch.tensor(liked).to(logits)
        size = (user.square() + film.square()).sum(dim=1).mean()
        return torch.nn.functional.binary_cross_entropy_with_logits(logits, targets) + penalty * size

    def _forward(self, pairs: np.ndarray, dropout: bool) -> tuple[Any, Any, Any]:
        users, films = torch.tensor(pairs, device=self.bias.device).T.contiguous()
        user, film = self.user.index_select(0, users), self.film.index_select(0, films)
        match = torch.nn.functional.dropout(user * film, _DROPOUT, training=dropout).sum(dim=1)
        biases = self.bias + self.user_bias.index_select(0, users) + self.film_bias.index_select(0, films)
        return biases + match, user, film
