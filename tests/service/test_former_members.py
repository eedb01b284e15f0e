"""Studies that lose the workers of a shared queue."""

import pytest


@pytest.mark.parametrize("way", ["dropped", "unshared", "provider disabled"])
def test_they_warn_until_they_are_served_again(server, api, way):
    admin, provider, path = server.admin, server.admin.new_user().user, f"/v1/queues/{api.user}"
    sharing = {"members": [api.user], "provider": provider}
    assert admin.call("PUT", path, sharing)["dropped"] == []
    study, elsewhere = api.study(queue=api.user), api.study()
    if way == "dropped":
        assert admin.call("PUT", path, sharing | {"members": []})["dropped"] == [api.user]
    elif way == "unshared":
        admin.call("DELETE", path)
        assert api.study(queue=api.user).status()["warnings"] == []
    else:
        admin.call("PATCH", f"/v1/users/{provider}", {"disabled": True})
    [warning] = study.status()["warnings"]
    assert f"shared queue {api.user}, so nobody serves" in warning
    assert elsewhere.status()["warnings"] == []
    admin.call("PUT", path, {"members": [api.user]})
    assert study.status()["warnings"] == []


def test_the_commands_name_them(machine, sqlite_server):
    admin = sqlite_server.admin
    machine.use(admin)
    aero, optics = admin.new_user().user, admin.new_user().user
    admin.call("PUT", f"/v1/queues/{aero}", {"members": [aero, optics]})
    assert f"Dropped {aero}:" in machine.run("queue", "share", aero, optics).stdout
    assert f"Dropped {optics}:" in machine.run("queue", "unshare", aero).stdout
