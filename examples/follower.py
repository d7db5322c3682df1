"""An example predictor: it expects what has followed the last app before."""
from collections import Counter, defaultdict


class Follower:
    def __init__(self, gap_s=600):
        self.gap_s, self.last, self.after = gap_s, None, defaultdict(Counter)

    def start(self, event):
        if event.is_launch and not event.is_helper:
            if self.last:
                self.after[self.last][event.app] += 1
            self.last = event.app

    def predict(self, now_s, horizon_s):
        counts = self.after.get(self.last, {})
        scale = horizon_s / (horizon_s + self.gap_s) / max(sum(counts.values()), 1)
        return {app: count * scale for app, count in counts.items()}

    def forget(self, event):
        for counts in [self.after, *self.after.values()]:
            counts.pop(event.app, None)
        self.last = None

    def save(self):
        return [(app, *pair) for app, counts in self.after.items() for pair in counts.items()]

    def load(self, app, follower, count):
        self.after[app][follower] = count
