/* The lock manager's messages as bytes. What is decoded has been checked to be in range. */
#pragma once

#include "common/bytes.h"
#include "dlm/survey.h"

void wire_encode_message(const struct lock_message *message, struct bytes *out);
MUST_USE bool wire_decode_message(struct slice payload, struct lock_message *message);

/* These numbers are on the wire. */
enum survey_question {
	SURVEY_ANSWER = 0,
	SURVEY_ENQUEUE_QUEUES = 1,
	SURVEY_ALL_QUEUES = 2,
	SURVEY_CONFIRM = 3,
};

void wire_encode_survey(enum survey_question question, const struct survey *survey,
			struct bytes *out);
/* Appends to `survey`, possibly also when it fails. */
MUST_USE struct error *wire_decode_survey(struct slice payload, enum survey_question *question,
					  struct survey *survey);
