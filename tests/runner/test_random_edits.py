"""Random edits of a model, its globals and its helpers, with and without reloads.

The model predicts a number with one digit for each place that can be edited. The test keeps its
own books of what each file holds and what Python holds, and works the number out from them.
"""

import random
import sys

import pytest

from support.edits import called_directly, model_code, outcome

FILES = {
    "deep": "X = {}",
    "helper": "import deep\nFACTOR = {}\ndef f(): return {}\ndef from_deep(): return deep.X",
    "late": "X = {}",  # imported only inside the fit
}
TOP = "import helper\nfrom helper import f\nSCALE = {}\nTABLE = {{'a': [{}]}}\n"
DIGITS = "[{}, SCALE, TABLE['a'][0], f(), helper.f(), helper.FACTOR, helper.from_deep(), late.X]"


def model_with(digit):
    return model_code(f"''.join(map(str, {DIGITS.format(digit)}))", "import late")


class User:
    """`on_disk` and `held` have each module's digits, in the order in which they stand in it."""

    def __init__(self, desk, home, seed):
        self.desk = desk
        self.home = home
        self.random = random.Random(seed)
        self.on_disk = {}
        for name in (*FILES, "mine"):
            self.write(name)
        self.restart()

    def digit(self):
        return self.random.choice([1, 2])  # so few that earlier states come back

    def write(self, name):
        count = {"mine": 3, "helper": 2}.get(name, 1)
        digits = self.on_disk[name] = [self.digit() for _ in range(count)]
        self.desk.write(f"{name}.py", self.code(name, digits))

    def code(self, name, digits):
        if name == "mine":
            return TOP.format(*digits[1:]) + model_with(digits[0])
        return FILES[name].format(*digits)

    def restart(self):
        self.desk.restart()
        self.held = {name: list(self.on_disk[name]) for name in ("deep", "helper")}
        if self.home == "module":
            self.desk.run("import mine as module")
        self.run_model_file()

    def run_model_file(self):
        if self.home == "notebook":
            self.desk.run(self.code("mine", self.on_disk["mine"]))
        elif self.home == "module":
            self.desk.reload("mine")
        self.held["mine"] = list(self.on_disk["mine"])
        self.imported_f = self.held["helper"][1]

    @property
    def namespace(self):
        return self.desk.notebook if self.home == "notebook" else self.desk.notebook.module

    def edit(self):
        self.write(self.random.choice([*FILES, "mine"]))

    def reload(self):
        name = self.random.choice(sorted(self.held))
        if name == "mine":
            self.run_model_file()
        else:
            self.desk.reload(name)
            self.held[name] = list(self.on_disk[name])

    def set_in_helper(self):
        name = self.random.choice(sorted(self.held.keys() - {"mine"}))
        self.held[name][0] = self.digit()
        setattr(sys.modules[name], "FACTOR" if name == "helper" else "X", self.held[name][0])

    def set_global(self):
        self.held["mine"][1] = self.namespace.SCALE = self.digit()

    def change_in_place(self):
        self.held["mine"][2] = self.namespace.TABLE["a"][0] = self.digit()

    def call_directly(self):
        assert called_directly(self.model) == self.expected
        self.held.setdefault("late", list(self.on_disk["late"]))

    def act(self):
        actions = [self.edit, self.reload] * 3
        actions += [self.set_in_helper, self.set_global, self.change_in_place]
        actions += [self.call_directly, self.restart]
        if self.home == "file":
            actions = [self.edit]
        self.random.choice(actions)()

    @property
    def model(self):
        return f"{self.desk.folder}/mine.py:mine" if self.home == "file" else self.namespace.mine

    @property
    def expected(self):
        now = self.on_disk if self.home == "file" else self.on_disk | self.held
        factor, f = now["helper"]
        imported_f = f if self.home == "file" else self.imported_f
        digits = [*now["mine"], imported_f, f, factor, *now["deep"], *now["late"]]
        return int("".join(map(str, digits)))


def check(desk, home, seed, runs):
    user = User(desk, home, seed)
    seen = set()
    for _ in range(runs):
        cached, fits = outcome(user.model)
        assert cached == outcome(user.model, cache=False, jobs=2)[0] == user.expected
        assert fits == 2 or cached in seen
        seen.add(cached)
        for _ in range(3):
            user.act()
    assert len(seen) > 1


@pytest.mark.parametrize("home", ["notebook", "module", "file"])
def test_a_few_random_edits(desk, home):
    check(desk, home, seed=0, runs=3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("home", ["notebook", "module", "file"])
def test_many_random_edits(desk, home, seed):
    check(desk, home, seed, runs=25)
