#include "tests/sim/claims.h"

/* The matrix of docs/transactions.md, kept apart from the lock manager's own. */
static bool are_compatible(int a, int b)
{
	static const char *const matrix[] = {
		[0] = "yyyyyyy",       [MODE_NL] = "yyyyyyy", [MODE_CR] = "yyyyyy-",
		[MODE_CW] = "yyyy---", [MODE_PR] = "yyy-y--", [MODE_PW] = "yyy----",
		[MODE_EX] = "yy-----",
	};

	return matrix[a][b] == 'y';
}

int mode_join(int a, int b)
{
	return MIN(a, b) == MODE_CW && MAX(a, b) == MODE_PR ? MODE_PW : MAX(a, b);
}

struct claim *claim_open(struct list *claims, const char *name, const struct client *client)
{
	struct claim *claim = NEW(struct claim);

	*claim = (struct claim){.name = name, .rivals = claims, .login = client->login};
	list_push_back(claims, &claim->link);
	return claim;
}

void claim_ask(struct claim *claim, int mode)
{
	claim->asked = mode_join(claim->asked, mode);
}

bool claim_is_certain(const struct claim *claim)
{
	return claim->is_prepared || login_keeps_locks(claim->login);
}

void claim_granted(struct claim *claim, int mode)
{
	claim->held = mode;
	if (!claim_is_certain(claim))
		return;
	LIST_FOR_EACH(rival, claim->rivals, struct claim, link) {
		if (rival == claim || are_compatible(mode, rival->held))
			continue;
		rival->was_overtaken |= rival->is_preparing && claim_is_certain(rival);
		REQUIRE(rival->is_preparing || !claim_is_certain(rival),
			"invariant 1: session %u got %s in mode %d, while %s %u holds it in mode "
			"%d",
			claim->login->sid, claim->name, mode,
			rival->is_prepared ? "the prepared transaction of session" : "session",
			rival->login->sid, rival->held);
	}
}

void claim_prepare_answered(struct claim *claim, bool is_prepared)
{
	REQUIRE(!is_prepared || !claim->was_overtaken,
		"invariant 1: session %u lost %s while its transaction was being prepared",
		claim->login->sid, claim->name);
	claim->is_preparing = false;
	claim->is_prepared = is_prepared;
}

void claim_refused(const struct claim *claim, int mode, nanoseconds sent)
{
	LIST_FOR_EACH(rival, claim->rivals, struct claim, link) {
		if (rival != claim && !are_compatible(mode, rival->asked) &&
		    (!rival->ended || rival->ended >= sent))
			return;
	}
	violation("session %u was refused %s in mode %d, with nobody in its way", claim->login->sid,
		  claim->name, mode);
}
