# A skde run as a KubeRay job, on workers that the autoscaler adds and removes.
# NOT RUN: it has never been applied to a Kubernetes cluster. Treat it as a starting point.
#
#     kubectl apply -f examples/ray_kuberay.yaml
#
# YOUR_IMAGE holds Ray, skde and your script. The claim is storage that outlasts the job: give the
# script journal="/runs/run.jsonl", and each of the job's retries goes on where the last one ended.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: skde-run
spec:
  entrypoint: python /app/ray_objective.py
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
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
