import pytest
import torch
from safetensors.torch import save_file
from torchvision import models

import convhawkes
from convhawkes.core.errors import InputError
from convhawkes.kernels.encoders import base, encode_in_tiles
from convhawkes.kernels.encoders.backbone import Backbone
from convhawkes.kernels.encoders.small import Cnn, EncoderDecoder


@pytest.mark.parametrize("kind", [Cnn, EncoderDecoder])
def test_tiles_give_the_values_and_gradients_of_the_whole_image(kind, monkeypatch):
    torch.manual_seed(0)
    encoder, images = kind(2, 1).double(), torch.randn(1, 2, 96, 80).double()
    for weight in encoder.parameters():
        weight.data.normal_(0, 0.3)
    monkeypatch.setattr(base, "_TILE", 32)
    whole, tiled = (
        [field, *torch.autograd.grad(field.square().sum(), list(encoder.parameters()))]
        for field in (encoder(images), encode_in_tiles(encoder, images, encoder))
    )
    torch.testing.assert_close(tiled, whole)


@pytest.mark.parametrize(("architecture", "bands"), [("resnet18", 5), ("convnext_tiny", 1)])
@torch.no_grad()
def test_a_backbone_sees_a_grey_image_as_torchvision_does(architecture, bands, tmp_path):
    network = models.get_model(architecture).eval()
    torch.save(network.state_dict(), tmp_path / "weights.pt")
    backbone = Backbone(bands, 2, architecture, str(tmp_path / "weights.pt"))
    backbone.load_pretrained()
    grey = torch.randn(1, 1, 64, 64)
    trunk = getattr(network, "features", torch.nn.Sequential(*list(network.children())[:-2]))
    expected = torch.nn.functional.normalize(trunk(grey.expand(-1, 3, -1, -1)))
    stages = backbone._features(grey.expand(-1, bands, -1, -1))
    assert [stage.shape[2] for stage in stages] == [16, 8, 4, 2]
    torch.testing.assert_close(stages[-1], expected, atol=1e-4, rtol=0)

    backbone.deeper[-1].weight.normal_()
    images = torch.randn(1, bands, 21, 40)
    assert backbone(images).shape == (1, 2, 21, 40)
    assert not torch.allclose(backbone(images), backbone(images.flip(3)))  # not from the cache


def test_torchvisions_weights_are_fetched_only_when_asked_for(monkeypatch):
    saved = models.resnet18().state_dict()
    monkeypatch.setattr(models.ResNet18_Weights, "get_state_dict", lambda _: saved)
    backbone = Backbone(3, 1, weights="torchvision", stages=1)
    assert not torch.equal(backbone.trunk["conv1"].weight, saved["conv1.weight"])
    backbone.load_pretrained()
    assert torch.equal(backbone.trunk["conv1"].weight, saved["conv1.weight"])
    with pytest.raises(InputError, match="convnext_tiny"):
        Backbone(3, 1, "vgg11")


def test_weights_come_from_a_safetensors_file(tmp_path):
    saved = models.resnet18().state_dict()
    save_file(saved, tmp_path / "weights.safetensors")
    backbone = Backbone(3, 1, weights=str(tmp_path / "weights.safetensors"), stages=2)
    backbone.load_pretrained()
    assert torch.equal(backbone.trunk["layer2"][1].conv2.weight, saved["layer2.1.conv2.weight"])


def test_a_model_from_the_hub_is_trained_on_and_then_lives_in_the_checkpoint(tmp_path, monkeypatch):
    from huggingface_hub import hf_hub_download
    from safetensors.torch import load_file

    name = "timm/resnet18.a1_in1k"
    published = load_file(hf_hub_download(name, "model.safetensors"))["layer1.0.conv1.weight"]
    model = {"name": "convhawkes", "encoder": {"name": "backbone", "weights": name, "stages": 1}}
    brief = {"optimizer": {"steps": 2}, "trainer": {"max_epochs": 1}}
    fitted = convhawkes.fit(model=model, data={"end": 30}, raster={"size": 16}, **brief)
    convhawkes.save(fitted, tmp_path / "hub.ckpt")
    monkeypatch.delattr("convhawkes.kernels.encoders.pretrained._downloaded")
    encoder = convhawkes.load(tmp_path / "hub.ckpt").model.encoder
    assert torch.equal(encoder.trunk["layer1"][0].conv1.weight, published)
    assert encoder.leave.weight.any()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("timm/nothing", "hub gave no model.safetensors"),
        ("folder/missing.safetensors", "Check the path"),
        ("damaged.safetensors", "cannot be read"),
        ("other.safetensors", "cannot be read"),
    ],
)
def test_wrong_weights_are_refused_before_the_data_are_read(
    weights, message, tmp_path, monkeypatch
):
    def not_found(*_):
        raise FileNotFoundError

    monkeypatch.setattr("huggingface_hub.hf_hub_download", not_found)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "damaged.safetensors").write_text("no tensors")
    save_file({"conv1.weight": torch.ones(4, 3, 7, 7)}, "other.safetensors")
    model = {"name": "multiscale", "encoder": {"name": "backbone", "weights": weights}}
    with pytest.raises(InputError, match=message):
        convhawkes.fit("no such events.csv", model)
