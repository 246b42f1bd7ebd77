# Every target first installs what it needs into a virtual environment in this folder.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := Scripts
else
PYTHON ?= python3
BIN := bin
endif
TRACES ?=
SIZES ?=
RUN := runs/demo-$(shell date +%Y%m%d-%H%M%S)
DATA := $(if $(TRACES),--head-traces "$(TRACES)") $(if $(SIZES),--tile-sizes "$(SIZES)")
DATA += $(if $(VIDEO),--video "$(VIDEO)")

.PHONY: demo test lint docs pictures bench test-oldest test-interop leaderboard pretrained

demo: .venv/has-agents
	.venv/$(BIN)/tilemcast train --out "$(RUN)"
	.venv/$(BIN)/tilemcast benchmark --policy "ppo=$(RUN)" --out "$(RUN)" $(DATA)
	.venv/$(BIN)/tilemcast render --policy "ppo=$(RUN)" --frames 16 --out "$(RUN)/episode.gif" $(DATA)
	@echo "Open benchmark.png, learning_curve.png and episode.gif in $(RUN)"

test: .venv/has-dev
	.venv/$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# Two versions of Numba would keep overwriting one cache.
test-oldest: .venv-oldest/has-oldest
	NUMBA_CACHE_DIR="$(CURDIR)/.venv-oldest/kernels" .venv-oldest/$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/has-dev
	.venv/$(BIN)/ruff check .
	.venv/$(BIN)/ruff format --check .
	.venv/$(BIN)/mypy

docs: .venv/has-docs
	.venv/$(BIN)/sphinx-build -q -E -W --keep-going -d docs/_build/doctrees docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

pictures: .venv/has-docs
	PATH="$(CURDIR)/.venv/$(BIN):$$PATH" benchmarks/manual_pictures.sh

bench: .venv/has-bench
	.venv/$(BIN)/python benchmarks/speed.py

# RLlib pins Gymnasium, so it gets an environment of its own.
test-interop: .venv-interop/has-interop .venv-rllib/has-rllib
	RLLIB_PYTHON="$(CURDIR)/.venv-rllib/$(BIN)/python" .venv-interop/$(BIN)/pytest -q -m interop tests/test_examples.py tests/tasks/test_reward_function.py

leaderboard: .venv/has-agents
	.venv/$(BIN)/tilemcast sweep benchmarks/leaderboard.toml
	.venv/$(BIN)/tilemcast sweep benchmarks/leaderboard_paper.toml
	.venv/$(BIN)/tilemcast sweep benchmarks/leaderboard_joint.toml
	.venv/$(BIN)/tilemcast sweep benchmarks/leaderboard_multi_quality.toml
	.venv/$(BIN)/tilemcast sweep benchmarks/leaderboard_delayed.toml
	.venv/$(BIN)/python benchmarks/suite_leaderboard.py
	.venv/$(BIN)/python benchmarks/adapted_leaderboard.py
	.venv/$(BIN)/python benchmarks/through_physics.py
	.venv/$(BIN)/python benchmarks/budget_ceiling.py
	.venv/$(BIN)/python benchmarks/shipped_agents.py
	.venv/$(BIN)/python benchmarks/level_tradeoff.py
	$(if $(TRACES),.venv/$(BIN)/python benchmarks/delayed_on_heads.py "$(TRACES)")
	$(if $(MANSY),.venv/$(BIN)/python benchmarks/real_video.py "$(MANSY)/viewports" "$(MANSY)/video_manifests" 1 14)

SHIPPED := agents/tilemcast_agents/policies/pretrained
GENERALIST := agents/tilemcast_agents/policies/generalist
pretrained: .venv/has-agents
	.venv/$(BIN)/tilemcast train --overwrite --seed 100 --out $(SHIPPED)/energy --task energy --steps 2000000
	.venv/$(BIN)/tilemcast train --overwrite --seed 100 --out $(SHIPPED)/quality --task quality --steps 8000000
	.venv/$(BIN)/tilemcast train --overwrite --seed 100 --out $(SHIPPED)/budget --task budget --steps 8000000
	.venv/$(BIN)/tilemcast train --overwrite --seed 100 --out $(SHIPPED)/multi_quality --task multi_quality --viewers 16 --steps 2000000
	.venv/$(BIN)/tilemcast train --overwrite --seed 100 --out $(SHIPPED)/delayed --task delayed --steps 6000000
	.venv/$(BIN)/tilemcast train --overwrite --seed 100 --out $(GENERALIST)/energy --task energy --suite varied --steps 800000
	.venv/$(BIN)/tilemcast train --overwrite --seed 100 --out $(GENERALIST)/quality --task quality --suite varied --steps 6000000
	.venv/$(BIN)/tilemcast train --overwrite --seed 100 --out $(GENERALIST)/budget --task budget --suite varied --steps 6000000
	.venv/$(BIN)/tilemcast train --overwrite --seed 100 --out $(GENERALIST)/multi_quality --task multi_quality --suite varied --steps 4000000
	.venv/$(BIN)/tilemcast train --overwrite --seed 100 --out $(GENERALIST)/delayed --task delayed --suite varied --steps 4000000
	rm -r $(SHIPPED)/*/tensorboard $(SHIPPED)/*/learning_curve.png
	rm -r $(GENERALIST)/*/tensorboard $(GENERALIST)/*/learning_curve.png

define install
	test -x $(@D)/$(BIN)/pip || $(PYTHON) -m venv $(@D)
	$(@D)/$(BIN)/pip install -q -c constraints.txt -e ".[$(@F:has-%=%)]"
	touch $@
endef

.venv/has-%: pyproject.toml constraints.txt
	$(install)

.venv-interop/has-interop .venv-rllib/has-rllib: pyproject.toml constraints.txt
	$(install)

# Each lower bound of pyproject.toml becomes a pin. Those releases need Python 3.11.
.venv-oldest/has-oldest: pyproject.toml
	test -x $(@D)/$(BIN)/pip || $(PYTHON) -m venv $(@D)
	grep -oE '"[A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | tr -d '"' | tr '>' '=' > $(@D)/pins.txt
	$(@D)/$(BIN)/pip install -q -c $(@D)/pins.txt setuptools
	$(@D)/$(BIN)/pip install -q -c $(@D)/pins.txt --no-build-isolation -e ".[agents,cluster,multi-agent,test]" sb3-contrib
	touch $@
