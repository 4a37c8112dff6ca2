/*
 * A prepared statement is a session's hold on a text and its current compilation. Every statement
 * is one, if only for the moment in which a simple query runs. Its portals keep it alive.
 */
#pragma once

#include "sql/session.h"

struct prepared {
	struct hash_link link;
	uint32_t references;
	struct arena arena;
	const char *name;
	struct slice text;
	const type_oid *types; /* those declared */
	size_t type_count;
	bool allows_parameters;
	bool is_described; /* the client may know its result types, which then must not change */

	struct shape shape;
	bool is_shaped;
	uint64_t sql_id;
	struct compiled *compiled;

	/* If the text has several statements, these are they, and nothing is compiled. */
	struct slice *parts;
	size_t part_count;
};

struct prepared_request {
	struct slice text;
	const type_oid *types;
	size_t type_count;
	bool is_simple; /* of a simple query: it has no parameters, and may be several statements */
};

/* Compiles the text, or finds it in the library cache. The caller gets one reference. */
MUST_USE struct error *prepared_create(struct sql_session *session,
				       const struct prepared_request *request,
				       struct prepared **prepared);
void prepared_release(struct sql_session *session, struct prepared *prepared); /* accepts NULL */

/* Compiles it again if DDL has changed an object that it uses. */
MUST_USE struct error *prepared_revalidate(struct sql_session *session, struct prepared *prepared);

/* Whether its text may hold a password. */
bool prepared_is_secret(const struct prepared *prepared);

/* The types of its parameters. */
size_t prepared_parameters(const struct prepared *prepared, const type_oid **types);

/* 25P02 if the transaction has failed, unless `utility`, which may be NULL, ends that state. */
MUST_USE struct error *check_not_failed(const struct sql_session *session,
					const PgQuery__Node *utility);

/* Names. The unnamed statement is "". Each call below that fails does so with 26000 or 42P05. */
MUST_USE struct error *prepared_create_named(struct sql_session *session, const char *name,
					     const struct prepared_request *request);
MUST_USE struct error *prepared_find(struct sql_session *session, const char *name,
				     struct prepared **prepared);
void prepared_forget(struct sql_session *session, const char *name);
void prepared_forget_named(struct sql_session *session);
void prepared_destroy_all(struct sql_session *session);

/* Plans for utility statements */

/* A request to plan into `compiled`, from the session's edition. */
struct plan_request session_plan_request(struct sql_session *session, struct compiled *compiled);

typedef struct error *plan_maker(const struct plan_request *request, const void *argument,
				 const struct plan **plan);

/* A plan_maker whose argument is the tree of a query. */
MUST_USE struct error *plan_inner_query(const struct plan_request *request, const void *query,
					const struct plan **plan);

/* Makes a plan for one use, and returns with its tables locked and its objects current. */
MUST_USE struct error *compile_and_lock(struct sql_session *session, plan_maker *make,
					const void *argument, struct compiled **compiled);
