# search.py on Kubernetes, through the KubeRay operator: kubectl apply -f rayjob.yaml
# This manifest has not been run on a cluster. Build the image from the Dockerfile beside it, push
# it where your cluster pulls from, and supply a ReadWriteMany volume claim called "searches".
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: schedule-search
spec:
  entrypoint: python /app/search.py --storage /mnt/searches --gpus 1 --concurrent 4
  # If the head is lost, a new cluster runs the entrypoint again, which resumes the search.
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0" # That of the image. Token authentication needs 2.52.0 or newer.
    # The operator (1.6.0 or newer) makes a token and gives it to every pod. See
    # https://docs.ray.io/en/master/kuberay/user-guides/auth.html
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # No trials on the head.
      template:
        spec:
          containers:
            - name: head
              image: &image bfo-tune:latest
              resources:
                limits: { cpu: 2, memory: 8Gi }
              volumeMounts: &mounts
                - { name: searches, mountPath: /mnt/searches }
          volumes: &volumes
            - name: searches
              persistentVolumeClaim: { claimName: searches }
    workerGroupSpecs:
      - groupName: trials
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                resources:
                  limits: { cpu: 4, memory: 16Gi, nvidia.com/gpu: 1 }
                volumeMounts: *mounts
            volumes: *volumes
