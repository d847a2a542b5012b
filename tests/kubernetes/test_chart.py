"""The Helm chart, rendered with no cluster. It needs `helm`, and uses `helm4` and `promtool` where they are on PATH."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

REPOSITORY = Path(__file__).resolve().parents[2]
CHART = REPOSITORY / "charts/keelkv-operator"
IMAGE = "example.com:5000/keelkv"
DIGEST = "sha256:" + "ab" * 32
MONITORING = {name: {"enabled": True} for name in ("podMonitor", "prometheusRule", "grafanaDashboard")}


def optional_tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not on PATH")


def run(*command, text_in=None):
    return subprocess.run(command, input=text_in, capture_output=True, text=True, check=False)


def output_of(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


class Helm:
    def __init__(self, program):
        self.program = program

    def template(self, *flags, release="keelkv", namespace="operators", **values):
        values = {"image": {"repository": IMAGE}, **values}
        options = ["--namespace", namespace, "--values", "-", *flags]
        return run(self.program, "template", release, CHART, *options, text_in=json.dumps(values))

    def render(self, *flags, **values):
        return [found for found in yaml.safe_load_all(output_of(self.template(*flags, **values))) if found]


@pytest.fixture(params=["helm", "helm4"])
def renderer(request):
    return Helm("helm" if request.param == "helm" else optional_tool(request.param))


def of_kind(objects, *kinds):
    return [found for found in objects if found["kind"] in kinds]


def only(objects, kind):
    (found,) = of_kind(objects, kind)
    return found


def pod_of(objects, kind="Deployment"):
    return only(objects, kind)["spec"]["template"]


def container_of(objects, kind="Deployment"):
    return pod_of(objects, kind)["spec"]["containers"][0]


def is_hook(found):
    return "helm.sh/hook" in found["metadata"].get("annotations", {})


def identity(found):
    return found["kind"], found["metadata"].get("namespace"), found["metadata"]["name"]


def alerts_of(objects):
    return [rule for group in only(objects, "PrometheusRule")["spec"]["groups"] for rule in group["rules"]]


def test_lint_passes(renderer):
    settings = [f"image.repository={IMAGE}", *(f"{name}.enabled=true" for name in MONITORING)]
    output_of(run(renderer.program, "lint", "--strict", CHART, "--set", ",".join(settings)))


def test_default_is_two_replicas_that_only_prefer_to_be_apart(renderer):
    objects = renderer.render()
    deployment = only(objects, "Deployment")
    assert (deployment["metadata"]["name"], deployment["spec"]["replicas"]) == ("keelkv-operator", 2)
    assert list(pod_of(objects)["spec"]["affinity"]["podAntiAffinity"]) == [
        "preferredDuringSchedulingIgnoredDuringExecution"
    ]
    assert not of_kind(objects, "PodMonitor", "PrometheusRule", "ConfigMap")


@pytest.mark.parametrize("kind", ["Deployment", "Job"])
def test_pods_are_restricted(renderer, kind):
    objects = renderer.render()
    pod = pod_of(objects, kind)["spec"]
    assert pod["securityContext"] == {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}}
    assert pod["enableServiceLinks"] is False
    assert container_of(objects, kind)["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }


@pytest.mark.parametrize(
    ("flags", "image", "suffix"),
    [
        (["--set", "image.tag=1"], {}, ":1"),
        (["--set", "image.tag=0"], {}, ":0"),
        (["--set", "image.tag=1.10"], {}, ":1.10"),
        ([], {"tag": 20261221}, ":20261221"),
        ([], {"tag": "dev", "digest": DIGEST}, f":dev@{DIGEST}"),
        ([], {}, ":" + yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"]),
    ],
)
def test_image_reaches_the_operator_its_hook_and_instances(renderer, flags, image, suffix):
    objects = renderer.render(*flags, image={"repository": IMAGE, **image})
    assert container_of(objects)["image"] == container_of(objects, "Job")["image"] == IMAGE + suffix
    assert f"--image={IMAGE}{suffix}" in container_of(objects)["args"]


def test_settings_become_flags(renderer):
    objects = renderer.render(
        instanceImage="keelkv:old",
        imagePullSecrets=[{"name": "one"}, {"name": "two"}],
        watchNamespaces=["shop", "billing"],
        clusterDomain="example.internal",
        fullnameOverride="mine",
        log={"level": "debug", "format": "json"},
        otlp={"endpoint": "http://collector:4318"},
    )
    assert container_of(objects)["args"] == [
        "--image=keelkv:old",
        "--image-pull-policy=IfNotPresent",
        "--image-pull-secrets=one,two",
        "--namespaces=shop,billing",
        "--cluster-domain=example.internal",
        "--lease-name=mine",
        "--log-level=debug",
        "--log-format=json",
    ]
    assert {"name": "OTEL_EXPORTER_OTLP_ENDPOINT", "value": "http://collector:4318"} in container_of(objects)["env"]


@pytest.mark.parametrize("kind", ["Deployment", "Job"])
def test_placement_reaches_pods(renderer, kind):
    placement = {
        "nodeSelector": {"pool": "system"},
        "tolerations": [{"operator": "Exists"}],
        "affinity": {"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": []}},
        "priorityClassName": "high",
        "imagePullSecrets": [{"name": "registry"}],
    }
    pod = pod_of(renderer.render(**placement), kind)["spec"]
    assert {field: pod[field] for field in placement} == placement


@pytest.mark.parametrize(("offered", "expected"), [([], "v1"), (["v1beta1"], "v1beta1"), (["v1beta1", "v1"], "v1")])
def test_disruption_budget_suits_the_cluster(renderer, offered, expected):
    flags = [f"--api-versions=policy/{version}/PodDisruptionBudget" for version in offered]
    assert only(renderer.render(*flags), "PodDisruptionBudget")["apiVersion"] == f"policy/{expected}"


def test_values_stay_text(renderer):
    text = 'one\n---\nkind: "{{ .Release.Name }}" # two'
    objects = renderer.render(
        namespace="123",
        watchNamespaces=["true"],
        podAnnotations={"note": text},
        podLabels={"on": "yes", "app.kubernetes.io/name": "other"},
        extraEnv=[{"name": "NOTE", "value": text}],
    )
    metadata = pod_of(objects)["metadata"]
    assert metadata["annotations"] == {"note": text}
    assert (metadata["labels"]["on"], metadata["labels"]["app.kubernetes.io/name"]) == ("yes", "keelkv-operator")
    assert container_of(objects)["env"][-1] == {"name": "NOTE", "value": text}
    assert {found["metadata"].get("namespace") for found in objects} == {"123", "true", None}


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("image.repository=", "image.repository is required"),
        ("image.repository=keelkv:dev", "repository"),
        ("image.digest=abc", "digest"),
        ("image.pullPolicy=Sometimes", "pullPolicy"),
        ("image.tga=1", "tga"),
        ("replicaCount=2", "replicaCount"),
        ("replicas=-1", "replicas"),
        ("watchNamespaces=shop", "watchNamespaces"),
        ("watchNamespaces={Shop}", "watchNamespaces"),
        ("watchNamespaces={shop,shop}", "watchNamespaces"),
        ("log.level=loud", "level"),
        ("otlp.endpoint=collector:4317", "endpoint"),
        ("podLabels.tier=1", "tier"),
        ("serviceAccount.create=false", "serviceAccount.name is required"),
        ("prometheusRule.enabled=true,prometheusRule.disabled={Typo}", "no alert is named Typo"),
    ],
)
def test_bad_value_is_refused_by_name(renderer, setting, named):
    result = renderer.template("--set", setting)
    assert result.returncode != 0
    assert named in result.stderr


@pytest.mark.parametrize("namespaces", [[], ["shop", "billing"]])
def test_roles_have_no_wildcard_and_cannot_list_secrets(renderer, namespaces):
    roles = of_kind(renderer.render(watchNamespaces=namespaces), "Role", "ClusterRole")
    rules = [rule for role in roles for rule in role["rules"]]
    assert "*" not in json.dumps(rules)
    on_secrets = {verb for rule in rules if "secrets" in rule["resources"] for verb in rule["verbs"]}
    assert on_secrets == {"get", "create", "patch", "delete"}


@pytest.mark.parametrize("namespaces", [[], ["operators", "shop"]])
def test_bindings_join_roles_and_accounts_that_exist(renderer, namespaces):
    objects = renderer.render(watchNamespaces=namespaces, serviceAccount={"name": "mine"})
    identities = {identity(found) for found in objects}
    bindings = of_kind(objects, "RoleBinding", "ClusterRoleBinding")
    assert len(bindings) == 2 + max(len(namespaces), 1)
    for binding in bindings:
        role, (subject,) = binding["roleRef"], binding["subjects"]
        assert (role["kind"], binding["metadata"].get("namespace"), role["name"]) in identities
        assert (subject["kind"], subject["namespace"], subject["name"]) in identities


def test_chosen_namespaces_leave_nothing_cluster_wide(renderer):
    lasting = [found for found in renderer.render(watchNamespaces=["shop", "billing"]) if not is_hook(found)]
    assert not of_kind(lasting, "ClusterRole", "ClusterRoleBinding")
    assert {role["metadata"]["namespace"] for role in of_kind(lasting, "Role")} == {"shop", "billing", "operators"}


def test_releases_of_one_name_do_not_collide(renderer):
    dashboard = {"enabled": True, "namespace": "grafana"}
    first = renderer.render(namespace="one", watchNamespaces=["two"], grafanaDashboard=dashboard)
    second = renderer.render(namespace="two", watchNamespaces=["one"], grafanaDashboard=dashboard)
    identities = [identity(found) for found in first + second]
    assert len(identities) == len(set(identities))


def test_longest_release_name_gives_valid_names(renderer):
    named = of_kind(renderer.render(release="r" * 53), "Service", "Job")
    assert [len(found["metadata"]["name"]) <= 63 for found in named] == [True, True]


def test_hook_may_change_only_the_charts_crds(renderer):
    objects = renderer.render("--include-crds")
    hooks = [found for found in objects if is_hook(found)]
    (rule,) = only(hooks, "ClusterRole")["rules"]
    assert rule["resourceNames"] == [crd["metadata"]["name"] for crd in of_kind(objects, "CustomResourceDefinition")]


def test_hook_is_apart_from_the_operator_and_optional(renderer):
    objects = renderer.render()
    hooks = [found for found in objects if is_hook(found)]
    pod = pod_of(hooks, "Job")
    assert pod["spec"]["serviceAccountName"] == only(hooks, "ServiceAccount")["metadata"]["name"]
    assert not only(objects, "Service")["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
    assert all("hook-succeeded" in hook["metadata"]["annotations"]["helm.sh/hook-delete-policy"] for hook in hooks)
    assert renderer.render(crds={"upgrade": False}) == [found for found in objects if not is_hook(found)]


def test_alerts_can_be_labelled_and_left_out(renderer):
    settings = {"enabled": True, "alertLabels": {"team": "shop"}, "disabled": ["KeelKVStalling"]}
    every = alerts_of(renderer.render(**MONITORING))
    assert alerts_of(renderer.render(prometheusRule=settings)) == [
        {**rule, "labels": {**rule["labels"], "team": "shop"}} for rule in every if rule["alert"] != "KeelKVStalling"
    ]


@pytest.fixture(scope="module")
def monitoring_objects():
    return Helm("helm").render(watchNamespaces=["shop"], **MONITORING)


@pytest.fixture(scope="module")
def rules_file(monitoring_objects, tmp_path_factory):
    path = tmp_path_factory.mktemp("alerts") / "rules.yaml"
    path.write_text(yaml.safe_dump(only(monitoring_objects, "PrometheusRule")["spec"]))
    return path


def dashboard_queries(objects):
    dashboard = json.loads(only(objects, "ConfigMap")["data"]["keelkv.json"])
    return [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", [])]


def test_alerts_are_valid(rules_file):
    output_of(run(optional_tool("promtool"), "check", "rules", rules_file))


def test_dashboard_queries_are_valid(monitoring_objects, tmp_path):
    queries = [query.replace("$__rate_interval", "1m") for query in dashboard_queries(monitoring_objects)]
    rules = [{"record": f"query{index}", "expr": query} for index, query in enumerate(queries)]
    path = tmp_path / "queries.yaml"
    path.write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": rules}]}))
    output_of(run(optional_tool("promtool"), "check", "rules", path))


def metrics_named(objects):
    variables = json.loads(only(objects, "ConfigMap")["data"]["keelkv.json"])["templating"]["list"]
    queries = [rule["expr"] for rule in alerts_of(objects)] + [variable["query"] for variable in variables]
    names = re.findall(r"\b(?:redis|keelkv)_\w+", " ".join(queries + dashboard_queries(objects)))
    return {name.removesuffix("_bucket") for name in names} - {"keelkv_instance", "keelkv_component"}


def metrics_in_source():
    server = "".join(path.read_text() for path in (REPOSITORY / "admin-api/src/metrics").glob("*.rs"))
    operator = (REPOSITORY / "operator/src/metrics.rs").read_text()
    # The operator's registry adds its prefix, and `_total` to counters.
    (prefix,) = re.findall(r'with_prefix\("(\w+)"', operator)
    registered = re.findall(r'register\(\s*"(\w+)"', operator)
    counters = re.findall(r"(\w+): .*\bCounter\b", operator)
    of_operator = {f"{prefix}_{name}{'_total' if name in counters else ''}" for name in registered}
    # A cluster's are named after the fields of CLUSTER INFO. Those that end in `_` are only the starts of names.
    fields = re.findall(r'\("(\w*[a-z])", "', (REPOSITORY / "admin-api/src/metrics/cluster.rs").read_text())
    of_cluster = {f"redis_cluster_{field}" for field in fields}
    return of_operator | of_cluster | set(re.findall(r'"((?:redis|keelkv)_\w+)"', server))


def test_metrics_exist_in_the_source(monitoring_objects):
    named = metrics_named(monitoring_objects)
    assert {"keelkv_operator_leader", "redis_db_keys"} <= named
    assert named - metrics_in_source() == set()


def operator_series(metric, labels=""):
    return f'keelkv_operator_{metric}{{namespace="operators", pod="keelkv-operator-abc", {labels}}}'


def instance_series(metric, labels="", namespace="shop", component="member", pod="cache-0"):
    target = f'namespace="{namespace}", pod="{pod}", keelkv_instance="cache", keelkv_component="{component}"'
    return f"{metric}{{{target}, {labels}}}"


def condition(name, values):
    labels = f'instance_namespace="shop", instance_name="cache", condition="{name}"'
    return {operator_series("instance_condition", labels): values}


def full_memory(policy):
    return {
        instance_series("redis_memory_used_bytes"): "95x20",
        instance_series("redis_memory_max_bytes"): "100x20",
        instance_series("redis_instance_info", f'role="master", maxmemory_policy="{policy}"'): "1x20",
    }


def sentinels(*states):
    pods = [instance_series("up", component="sentinel", pod=f"cache-sentinel-{index}") for index in range(3)]
    return {pod: f"{state}x20" for pod, state in zip(pods, states, strict=True)}


# Series with a sample each minute, and the alerts that fire at the twentieth.
SCENARIOS = {
    "healthy": (condition("Available", "1x20") | sentinels(1, 1, 1), []),
    "no leader": ({operator_series("leader"): "0x20"}, ["KeelKVOperatorNoLeader"]),
    "no operator": ({operator_series("leader"): "1 stale"}, ["KeelKVOperatorNoLeader"]),
    "errors": ({operator_series("reconciles_total", 'outcome="error"'): "0+6x20"}, ["KeelKVOperatorReconcileErrors"]),
    "outage": (condition("Available", "0x20"), ["KeelKVUnavailable"]),
    "brief failover": (condition("Available", "1x19 0"), []),
    "stuck": (condition("Ready", "0x20"), ["KeelKVNotReady"]),
    "stale backup": (condition("BackedUp", "0x20"), ["KeelKVBackupStale"]),
    "bad spec": (condition("Accepted", "0x20"), ["KeelKVSpecRefused"]),
    "one Sentinel down": (sentinels(1, 1, 0), ["KeelKVPodDown"]),
    "two Sentinels down": (sentinels(1, 0, 0), ["KeelKVPodDown", "KeelKVTooFewSentinels"]),
    "another release's pod": ({instance_series("up", namespace="billing"): "0x20"}, []),
    "full store": (full_memory("noeviction"), ["KeelKVMemoryNearlyFull"]),
    "full cache": (full_memory("allkeys-lru"), []),
    "out of memory": ({instance_series("redis_errors_total", 'err="OOM"'): "0+9x20"}, ["KeelKVOutOfMemory"]),
    "full disk": ({instance_series("redis_aof_last_write_status"): "0x20"}, ["KeelKVPersistenceFailing"]),
    "no quorum": ({instance_series("keelkv_quorum_state", 'state="no-quorum"'): "1x20"}, ["KeelKVNoQuorum"]),
    "shard down": ({instance_series("redis_cluster_slots_ok"): "10923x20"}, ["KeelKVSlotsUnserved"]),
    "shards up": ({instance_series("redis_cluster_slots_ok"): "16384x20"}, []),
    "link down": ({instance_series("redis_master_link_up"): "0x20"}, ["KeelKVReplicaLinkDown"]),
}


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_alerts_fire_when_they_should(rules_file, tmp_path, scenario):
    series, firing = SCENARIOS[scenario]
    series = {operator_series("leader"): "1x20"} | series
    expectation = {
        "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "20m",
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing],
    }
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [expectation],
    }
    path = tmp_path / "case.yaml"
    path.write_text(yaml.safe_dump({"rule_files": [str(rules_file)], "tests": [case]}))
    output_of(run(optional_tool("promtool"), "test", "rules", path))
