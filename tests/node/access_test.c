/* Trusted networks, and the SCRAM messages that no well-behaved client sends. */
#include "node/access.h"
#include "tests/support/support.h"

#define FIRST "n,,n=,r=abc"
/* The server's nonce is all zeroes here. */
#define NONCE "abcAAAAAAAAAAAAAAAAAAAAAAAA"
#define ZERO_PROOF "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="

static void networks_match_by_prefix(void **state)
{
	struct networks networks;

	assert_ok(networks_parse("127.0.0.0/8,192.0.2.64/26 ::1, 2001:db8::/33", &networks));
	assert_true(networks_contain(&networks, "127.9.9.9"));
	assert_true(networks_contain(&networks, "::ffff:127.0.0.1"));
	assert_true(networks_contain(&networks, "192.0.2.127"));
	assert_true(networks_contain(&networks, "::1"));
	assert_true(networks_contain(&networks, "2001:db8:7fff::1"));
	assert_false(networks_contain(&networks, "192.0.2.128"));
	assert_false(networks_contain(&networks, "2001:db8:8000::1"));
	assert_false(networks_contain(&networks, "::2"));
	assert_false(networks_contain(&networks, "localhost"));

	assert_ok(networks_parse("", &networks));
	assert_false(networks_contain(&networks, "127.0.0.1"));
	assert_sqlstate(networks_parse("localhost", &networks), "22023");
	assert_sqlstate(networks_parse("192.0.2.0/33", &networks), "22023");
	assert_sqlstate(networks_parse("192.0.2.0/", &networks), "22023");
}

static void a_verifier_survives_its_text_form(void **state)
{
	const uint8_t salt[SCRAM_SALT_SIZE] = {1, 2, 3};
	struct verifier made, parsed;
	struct bytes text = {0};

	verifier_make("pencil", salt, &made);
	verifier_format(&made, &text);
	assert_true(verifier_parse(bytes_text(&text), &parsed));
	assert_memory_equal(&made, &parsed, sizeof(made));
	while (text.size > 0) {
		text.size--;
		assert_false(verifier_parse(bytes_text(&text), &parsed));
	}
	bytes_destroy(&text);
}

static struct error *converse(const char *channel, bool bound, const char *first, const char *final)
{
	struct scram scram = {.channel = slice_of_text(channel), .bound = bound};
	struct bytes reply = {0};
	bool proven = false;
	struct error *error = scram_challenge(&scram, first, &reply);

	if (!error && final)
		error = scram_verify(&scram, final, &reply, &proven);
	assert_false(proven);
	scram_destroy(&scram);
	bytes_destroy(&reply);
	return error;
}

static void malformed_scram_is_refused(void **state)
{
	assert_ok(converse("", false, FIRST, "c=biws,r=" NONCE ",p=" ZERO_PROOF));
	assert_sqlstate(converse("", false, FIRST, "c=biws,r=abc,p=" ZERO_PROOF), "08P01");
	assert_sqlstate(converse("", false, FIRST, "c=eSws,r=" NONCE ",p=" ZERO_PROOF), "08P01");
	assert_sqlstate(converse("", false, FIRST, "c=biws,r=" NONCE ",p=AAAA"), "08P01");
	assert_sqlstate(converse("", false, FIRST, "c=biws,r=" NONCE ","), "08P01");
	assert_sqlstate(converse("", false, "n,,", NULL), "08P01");
	assert_sqlstate(converse("", false, "n,,n=", NULL), "08P01");
	assert_sqlstate(converse("", false, "n,,n=,r=", NULL), "08P01");
}

static void channel_binding_cannot_be_downgraded(void **state)
{
	assert_ok(converse("", false, "y,,n=,r=abc", NULL));
	assert_sqlstate(converse("hash", false, "y,,n=,r=abc", NULL), "08P01");
	assert_sqlstate(converse("hash", true, FIRST, NULL), "08P01");
	assert_ok(converse("hash", true, "p=tls-server-end-point,,n=,r=abc", NULL));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(networks_match_by_prefix),
		cmocka_unit_test(a_verifier_survives_its_text_form),
		cmocka_unit_test(malformed_scram_is_refused),
		cmocka_unit_test(channel_binding_cannot_be_downgraded),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
