"""A transformers chat model answering BFCL questions."""

import json
import re
from collections.abc import Sequence
from typing import Any

from harness.plugin import InputError, require, shown
from harness_plugins._calls import template_tools
from harness_plugins.bfcl._config import BfclConfig
from harness_plugins.bfcl._layout import Output, Question
from harness_plugins.inference import Batcher, Checkpoint, choose_device

_INSTRUCTION = (
    "These tools are on offer:\n{tools}\n\n"
    'Reply only with a JSON list of calls, each as {{"name": ..., "arguments": {{...}}}}.\n\n'
)


class ChatModel:
    """The answer is the greedy output; samples only say how sure of it the model is."""

    def __init__(self, checkpoint: Checkpoint, config: BfclConfig) -> None:
        require("torch", "transformers")
        from transformers import AutoModelForCausalLM, AutoTokenizer, GenerationConfig

        self._config, self._name = config, checkpoint.name
        device = choose_device(config.device, config.precision)
        self._batcher = Batcher(config.batch_size)
        self._tokenizer = checkpoint.load(AutoTokenizer)
        if not self._tokenizer.chat_template:
            raise InputError(
                f"{shown(self._name)} has no chat template. Set domain.model to a chat model.",
                kind="no_chat_template",
            )
        self._options = {str(key): value for key, value in (config.chat_template_kwargs or {}).items()}
        for option in self._options:
            # A template ignores an option that it does not know, a misspelt one included.
            if not re.search(rf"\b{re.escape(option)}\b", str(self._tokenizer.chat_template)):
                raise InputError(
                    f"The chat template of {shown(self._name)} has no option {shown(option)}. "
                    "Correct it, or take it out of domain.chat_template_kwargs."
                )
        model, self.device = checkpoint.load_for_inference(AutoModelForCausalLM, device, config.device_map)
        self._model = model
        ends = model.generation_config.eos_token_id
        ends = [*(ends if isinstance(ends, list) else [ends]), self._tokenizer.eos_token_id]
        self._ends = [token for token in dict.fromkeys(ends) if token is not None]
        self._pad = self._ends[0] if self._ends else 0
        # A checkpoint's own defaults (a repetition penalty, top-p) would distort the log-probabilities.
        model.generation_config = GenerationConfig(eos_token_id=self._ends or None, pad_token_id=self._pad)

    def answer(self, questions: Sequence[Question]) -> list[tuple[Output, bool]]:
        """Each output, and whether `max_new_tokens` cut it short."""
        prompts = [self._tokens(question) for question in questions]
        lengths = list(map(len, prompts))
        greedy = self._batcher.map(self._greedy, prompts, lengths)
        rounds = [self._batcher.map(self._sampled, prompts, lengths) for _ in range(self._config.samples)]
        return [
            (Output(self._text(row), logprobs, [texts[i] for texts in rounds]), row[-1] not in self._ends)
            for i, (row, logprobs) in enumerate(greedy)
        ]

    def takes_tools(self, question: Question) -> bool:
        return self._render(question.messages, template_tools(question.schemas)) != self._render(
            question.messages, None
        )

    def prompt(self, question: Question) -> str:
        """The template's own way to offer tools or, if it has none, a list of them before the request."""
        tools = template_tools(question.schemas)
        if self.takes_tools(question):
            return self._render(question.messages, tools)
        *earlier, last = question.messages
        offer = _INSTRUCTION.format(
            tools=json.dumps([tool["function"] for tool in tools], ensure_ascii=False)
        )
        return self._render([*earlier, last | {"content": offer + last["content"]}], None)

    def _render(self, messages: list[dict[str, Any]], tools: list[dict[str, Any]] | None) -> str:
        from jinja2 import TemplateError

        try:
            render = self._tokenizer.apply_chat_template
            return render(messages, tools=tools, add_generation_prompt=True, tokenize=False, **self._options)
        except (TemplateError, TypeError, ValueError) as error:
            raise InputError(
                f"The chat template of {shown(self._name)} refuses a question: {shown(error, 200)}. "
                "Use a model whose template takes system messages and tools.",
                kind="template_refuses",
            ) from None

    def _tokens(self, question: Question) -> list[int]:
        tokens = self._tokenizer(self.prompt(question), add_special_tokens=False)["input_ids"]
        room = getattr(self._model.config, "max_position_embeddings", None)
        if room and len(tokens) + self._config.max_new_tokens > room:
            raise InputError(
                f"The question {shown(question.id)} takes {len(tokens):,} of the {room:,} tokens that "
                f"{shown(self._name)} can hold. Lower domain.max_new_tokens, or use a longer context.",
                kind="question_too_long",
            )
        return tokens

    def _greedy(self, prompts: list[list[int]]) -> list[tuple[list[int], list[float]]]:
        import torch

        steps = []

        # Keeping one number a step, not the logits, saves gigabytes with a large vocabulary.
        def record(_: Any, logits: Any) -> Any:
            steps.append(logits.float().log_softmax(-1).amax(-1))
            return logits

        rows = self._continue(prompts, do_sample=False, logits_processor=[record])
        logprobs = torch.stack(steps, dim=1).tolist()
        kept = [values[: len(row)] for row, values in zip(rows, logprobs, strict=True)]
        if not all(value <= 0 for values in kept for value in values):
            raise InputError(f"{shown(self._name)} gave NaN logits. Set domain.precision to bf16 or fp32.")
        return list(zip(rows, kept, strict=True))

    def _sampled(self, prompts: list[list[int]]) -> list[str]:
        rows = self._continue(prompts, do_sample=True, temperature=self._config.temperature, top_k=0)
        return list(map(self._text, rows))

    def _continue(self, prompts: list[list[int]], **decoding: Any) -> list[list[int]]:
        """Each prompt's new tokens, up to and including the one that ends it."""
        import torch

        width = max(map(len, prompts))
        tokens = [[self._pad] * (width - len(prompt)) + prompt for prompt in prompts]
        mask = [[0] * (width - len(prompt)) + [1] * len(prompt) for prompt in prompts]
        with torch.inference_mode():
            rows = self._model.generate(
                input_ids=torch.tensor(tokens, device=self.device.name),
                attention_mask=torch.tensor(mask, device=self.device.name),
                max_new_tokens=self._config.max_new_tokens,
                **decoding,
            )[:, width:].tolist()
        return [row[: next((i + 1 for i, x in enumerate(row) if x in self._ends), None)] for row in rows]

    def _text(self, tokens: list[int]) -> str:
        # Special tokens stay, since for some models <tool_call> is one.
        return self._tokenizer.decode([token for token in tokens if token not in self._ends])
