# A skde run as a KubeRay job, on workers that the autoscaler adds and removes.
# NOT RUN: its fields were checked against KubeRay's API reference, but it has never been applied
# to a Kubernetes cluster. It needs KubeRay 1.6 or later.
#
#     kubectl apply -f examples/ray_kuberay.yaml
#
# YOUR_IMAGE holds ray[default], skde and your script, and also bash and wget, which KubeRay's
# commands and probes use. The claim is storage that outlasts the job: give the script
# journal="/runs/run.jsonl", and each of the job's retries goes on where the last one ended.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: skde-run
spec:
  entrypoint: python /app/ray_objective.py
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0" # that of YOUR_IMAGE, and at least 2.52.0
    authOptions:
      mode: token # KubeRay makes a token, and gives it to every container
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # the head runs the driver, and no evaluations
      template:
        spec:
          containers:
            - name: head
              image: YOUR_IMAGE
              resources:
                limits: { cpu: "2", memory: 4Gi }
              volumeMounts:
                - { name: runs, mountPath: /runs }
          volumes:
            - name: runs
              persistentVolumeClaim: { claimName: YOUR_CLAIM }
    workerGroupSpecs:
      - groupName: evaluations
        replicas: 0
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: YOUR_IMAGE
                resources:
                  limits: { cpu: "4", memory: 8Gi }
