"""Item-kNN: did the user like the most similar films among those that they rated in training?"""

import numpy as np
import pandas as pd

NEIGHBOURS = 40
# The film's own rate of being liked counts as neighbours with this much similarity in all.
PRIOR_SIMILARITY = 0.5
# The overall rate counts as this many ratings of each film.
PRIOR_RATINGS = 5


class ItemNeighbours:
    """Two films' similarity is the cosine of their columns of +1 (liked), -1 (not liked) and 0 (unrated)."""

    def __init__(self, train: pd.DataFrame, users: int, films: int) -> None:
        from scipy.sparse import csr_array

        user, film, liked = (train[column].to_numpy() for column in ("user", "film", "liked"))
        counts = np.bincount(film, minlength=films)
        unit = np.where(liked, 1.0, -1.0) / np.sqrt(counts[film])
        self._by_user = csr_array((unit, (user, film)), shape=(users, films))
        self._by_film = self._by_user.T.tocsr()
        likes = np.bincount(film, weights=liked, minlength=films)
        self._prior = (likes + PRIOR_RATINGS * liked.mean()) / (counts + PRIOR_RATINGS)

    def liking(self, users: np.ndarray, films: np.ndarray) -> np.ndarray:
        """For each pair, the similarity-weighted share of the nearest films that the user liked."""
        liking = np.empty(len(users))
        starts, rated, signs = self._by_user.indptr, self._by_user.indices, self._by_user.data
        for film in np.unique(films):
            # One row at a time: the whole film x film matrix of the largest release would take 30 GB.
            similarity = (self._by_film[[film]] @ self._by_user).toarray()[0].clip(min=0)
            for at in np.flatnonzero(films == film):
                own = slice(starts[users[at]], starts[users[at] + 1])
                weights = similarity[rated[own]]
                nearest = np.argsort(-weights, kind="stable")[:NEIGHBOURS]
                liked = weights[nearest] @ (signs[own][nearest] > 0) + PRIOR_SIMILARITY * self._prior[film]
                liking[at] = liked / (weights[nearest].sum() + PRIOR_SIMILARITY)
        return liking
